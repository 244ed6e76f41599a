"""The algorithms, in NumPy and SciPy. `fitting/fit.py` is the place to start reading."""
