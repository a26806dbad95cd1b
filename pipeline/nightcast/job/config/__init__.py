"""The config: its text, its sections, and a first one for a table."""
