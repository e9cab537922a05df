"""Takes a run; gives a record of it, and later whether that still replays."""
