"""report.html. Only the driver imports it, and only once the fit is staged."""
