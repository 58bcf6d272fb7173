"""Whether a certificate is revoked: CRLs, OCSP, and fetching both. Start at `checker`."""
