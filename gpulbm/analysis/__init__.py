"""Exact solutions and the theory of the schemes."""
