"""Names, certificates and keys."""
