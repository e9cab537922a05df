"""Takes a team's records; gives the same figures, sorted into the tables that books.ksr and forwards.ksr read."""
