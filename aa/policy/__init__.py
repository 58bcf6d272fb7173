"""What may be released to whom, with no I/O."""
