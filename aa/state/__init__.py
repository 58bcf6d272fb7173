"""What the authority writes while it runs."""
