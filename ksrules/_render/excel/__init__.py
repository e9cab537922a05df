"""Takes an outcome; gives an Excel workbook."""
