"""Threads and helper processes, and the progress and time of the work that they do."""
