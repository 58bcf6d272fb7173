"""The requester's side."""
