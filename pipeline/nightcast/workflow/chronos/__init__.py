"""Amazon's Chronos-2 as a kind. Only `network.py` imports torch, and only when it is used."""
