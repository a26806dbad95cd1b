"""The kinds that combine others: `combination` and `auto`."""
