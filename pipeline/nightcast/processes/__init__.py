"""Child processes that do one task for this one: a chunk's work, or a user's function."""
