"""Takes a methodology or a linker; gives the first way in which it fails on varied data."""
