"""Takes formulas, and facts about the data; gives whether a value is 0 wherever the facts hold."""
