"""Geometric attribution in several currencies."""
