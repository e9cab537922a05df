"""Takes files and frames; gives typed tables whose rows remember where they came from."""
