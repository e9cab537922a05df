"""Takes linked figures, and gives a report's table: its spans, its rows in order, and the proof that it is sound."""
