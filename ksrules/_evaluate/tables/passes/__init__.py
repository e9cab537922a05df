"""Takes a table that may be huge, and formulas on its rows; gives their sums, in as few passes as it can."""
