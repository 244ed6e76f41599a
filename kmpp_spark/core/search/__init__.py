"""The local search, which improves seeds on rows that the driver holds."""
