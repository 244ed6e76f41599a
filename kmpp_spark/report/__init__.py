"""A model and the rows that it has labelled, as figures, warnings, profiles and a page.

Only `charts.py` and `page.py` need Matplotlib and Jinja, so they are imported on first use.
"""
