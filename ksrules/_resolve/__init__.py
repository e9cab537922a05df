"""Takes syntax trees; gives a program of typed formulas."""
