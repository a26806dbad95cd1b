"""From a table as the user has it to long, typed rows."""
