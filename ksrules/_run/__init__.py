"""Takes a program, data and options through the stages; gives an outcome."""
