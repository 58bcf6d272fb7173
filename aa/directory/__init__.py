"""From a subject to exactly one directory entry."""
