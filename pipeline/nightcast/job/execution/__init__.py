"""Working through the chunks, here or on a cluster, with checkpoints."""
