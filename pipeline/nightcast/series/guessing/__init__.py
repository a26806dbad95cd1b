"""A first layout for a table that nobody has described."""
