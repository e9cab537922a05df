"""Takes the tables as read; gives the calendar, and each table's rows or sums placed in it."""
