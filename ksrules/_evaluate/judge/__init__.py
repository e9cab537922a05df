"""Takes an evaluation; gives its failed checks, and the causes of its missing values."""
