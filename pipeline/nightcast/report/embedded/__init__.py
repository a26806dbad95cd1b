"""The JSON that the page carries for its script to draw. `choosing.py` is the way in."""
