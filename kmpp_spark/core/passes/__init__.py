"""What one trip over the rows computes. `protocol.py` says what a pass is."""
