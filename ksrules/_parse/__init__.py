"""Takes the text of a rule file; gives its syntax tree."""
