"""What a run learns from a sample of the whole panel."""
