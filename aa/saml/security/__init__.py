"""XML signatures and encryption."""
