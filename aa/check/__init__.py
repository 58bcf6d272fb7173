"""What `aa check` finds. Each finding names its file, its cause and its remedy."""
