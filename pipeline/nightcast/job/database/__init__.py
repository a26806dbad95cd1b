"""SQL databases: reading a query, and publishing a run to dashboards."""
