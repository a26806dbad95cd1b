"""Routines that split one series into its trend and seasons."""
