"""Tables for people who look across the series: what each one is, and which model does better."""
