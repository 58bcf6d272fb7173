"""CRLs: reading, fetching and storing them, and what each says about a certificate."""
