"""The HTTPS endpoint and its processes."""
