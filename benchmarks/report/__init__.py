"""From raw results to the tables and the plots in docs/. Figures are medians."""
