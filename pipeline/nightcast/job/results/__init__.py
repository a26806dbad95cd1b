"""Reading a stored run: loading it, finding a series, writing its report."""
