"""From raw results to the tables and the plot of docs/benchmarks.md. Figures are medians."""
