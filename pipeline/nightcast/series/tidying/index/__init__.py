"""Making the index from what a file has: several columns, or instants."""
