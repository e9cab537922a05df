"""Where data comes from. Takes paths and frames; gives grids of cells, or lazy scans."""
