"""Reading and writing SAML metadata."""
