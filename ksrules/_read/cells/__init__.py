"""What a cell means. Takes cells as stored; gives numbers, dates and labels."""
