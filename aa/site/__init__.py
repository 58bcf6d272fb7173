"""A site: its settings, loading it, and what `aa check` finds in it."""
