"""SAML messages, metadata and XML security, with no I/O."""
