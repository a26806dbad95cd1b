"""The one path from a fit to its published figures."""
