"""Takes a program; gives what holds for all data, or data on which it fails."""
