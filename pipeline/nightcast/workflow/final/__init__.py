"""The final forecast: one model's for each series, moved by the planner's overrides."""
