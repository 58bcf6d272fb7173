"""Judging a certificate by the trust folder: paths to an anchor, and their restrictions."""
