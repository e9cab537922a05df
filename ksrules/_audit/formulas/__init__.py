"""Takes a run; gives an Excel workbook whose figures are formulas, compiled from the rules."""
