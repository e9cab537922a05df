"""Takes the syntax of reports; gives their columns, defaults and formulas on linked figures."""
