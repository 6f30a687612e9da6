"""The `alphapsro` command."""
