"""The output folder: claiming it, keeping runs, and publishing one."""
