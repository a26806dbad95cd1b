"""What is worked out about a chunk's series before any model sees them."""
