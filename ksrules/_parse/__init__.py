"""Stage 1: the text of a rule file to its syntax tree."""
