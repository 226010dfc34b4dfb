"""Walls whose loss depends on frequency: what the user gives, and the passive branches fitted to it."""
