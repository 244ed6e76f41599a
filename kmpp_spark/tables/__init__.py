"""Any ordinary file as a DataFrame. It knows nothing of clustering. Start at `plans.py`."""
