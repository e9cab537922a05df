"""Top-down attribution to any depth."""
