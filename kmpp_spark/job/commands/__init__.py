"""Each command, from top to bottom."""
