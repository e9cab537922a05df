"""Where the table is. Takes a grid; gives its columns and the rows that hold data."""
