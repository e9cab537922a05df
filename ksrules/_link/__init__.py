"""Stage 5: figures for each period, joined over time and added up into the rows of a report."""
