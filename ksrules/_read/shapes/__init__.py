"""Takes a table that is wide, or in several files, sheets or sections; gives its rows, one for each date and key."""
