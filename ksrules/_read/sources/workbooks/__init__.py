"""Takes an xlsx, xls, xlsb or ods file; gives a grid for each sheet. fastexcel reads the values, and we the marks."""
