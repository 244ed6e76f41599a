"""report.html. Only the driver imports it, and a failure to do so never stops the fit."""
