"""`Panel` and `Mable`, which Python's users call, and the trial of their own functions."""
