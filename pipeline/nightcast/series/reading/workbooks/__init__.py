"""Workbooks, read as the CSV that a spreadsheet would save of them."""
