"""The phases of a fit in order: survey, seed, search, refine, and number the clusters."""
