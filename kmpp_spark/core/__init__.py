"""The algorithms, in NumPy and SciPy. `fit.py` is the place to start reading."""
