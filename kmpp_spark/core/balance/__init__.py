"""Limits on cluster sizes. A row goes to the cluster of least squared distance plus price."""
