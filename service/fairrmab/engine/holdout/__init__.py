"""A control group: who is in it, how it is served, and how the two sides compare."""
