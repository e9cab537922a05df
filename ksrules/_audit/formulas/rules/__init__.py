"""Takes the rules and their evaluator; gives pages with the inputs and a column for each rule."""
