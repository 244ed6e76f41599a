"""The few operations in which a fit spends its time. Start reading at interface.py."""
