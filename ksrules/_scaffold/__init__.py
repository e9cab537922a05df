"""Takes a name or a program; gives files to start from."""
