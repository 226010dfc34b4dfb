"""The `cuda` back end."""
