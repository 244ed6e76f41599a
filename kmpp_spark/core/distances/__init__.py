"""Which center is nearest to a row, and how far it is."""
