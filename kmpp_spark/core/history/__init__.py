"""What a model remembers of its rows, and how other rows compare with that."""
