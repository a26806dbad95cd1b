"""The flat panel that models are fitted to, and building it from tidy rows."""
