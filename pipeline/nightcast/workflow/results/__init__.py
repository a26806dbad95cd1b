"""A plan's answers as tables: the one path of the job, of Python and of a stored run."""
