"""Takes a program and its tables; gives any formula's value for every account and period."""
