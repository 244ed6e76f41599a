"""Keeps a model current with new rows alone. Start reading at update.py."""
