"""The embedded directory: LDIF, and matching in memory."""
