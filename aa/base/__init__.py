"""What knows nothing of SAML: errors, text, time, files, XML and outgoing HTTP."""
