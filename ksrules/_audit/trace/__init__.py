"""Takes a figure of a run; gives the tree of all that it was computed from."""
