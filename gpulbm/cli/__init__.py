"""The `gpulbm` command."""
