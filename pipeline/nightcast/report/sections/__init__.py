"""The parts of the page, each a function from a run to HTML. `page.py` has their order."""
