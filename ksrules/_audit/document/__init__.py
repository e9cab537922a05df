"""Takes a program; gives its methodology statement."""
