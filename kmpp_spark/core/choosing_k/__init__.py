"""Fits several values of k, and compares them."""
