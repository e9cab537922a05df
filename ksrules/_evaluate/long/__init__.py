"""Ways to the same values that pay only on many rows."""

LONG = 100_000
# A grid with a cell for every possible key is quicker than a join, as long as it is not much larger than the rows.
CELLS_FOR_A_ROW = 4
