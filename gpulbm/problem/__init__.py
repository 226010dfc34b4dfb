"""A whole problem, one rank's slab of it, and what it starts from."""
