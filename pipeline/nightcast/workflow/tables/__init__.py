"""The output tables, built by column."""
