"""A k-means for each group of rows. docs/groups.md has the method."""
