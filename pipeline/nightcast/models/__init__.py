"""The model families. They see only arrays: nothing of tables, keys, dates or files."""
