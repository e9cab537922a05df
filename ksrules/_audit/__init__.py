"""Takes programs and runs; gives the evidence for them, one folder for each tool."""
