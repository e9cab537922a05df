"""Writes things to start from: a rule file, or a plugin."""
