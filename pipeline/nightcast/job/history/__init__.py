"""A run beside the last one: changes, the track record, and the gates."""
