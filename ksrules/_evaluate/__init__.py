"""Stage 4: the rule graph, evaluated on the tables for every account and period at once."""
