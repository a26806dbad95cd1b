"""The textbook's plots, as Altair charts. `nightcast.plot` is their public home."""
