"""The few operations in which a fit spends its time. twin.py defines them."""
