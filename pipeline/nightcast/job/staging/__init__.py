"""Opening the input, and sorting it into chunks."""
