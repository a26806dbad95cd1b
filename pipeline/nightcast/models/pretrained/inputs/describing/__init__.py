"""From that study to the figures that the network reads."""
