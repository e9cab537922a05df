"""Fixed-income attribution."""
