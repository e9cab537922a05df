"""Takes two programs; gives what changed in meaning, and how far the figures move."""
