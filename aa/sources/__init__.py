"""Further values about a person whom the directory has found: from SQL and from HTTP."""
