"""Stored results: what was made from what, and whether it still holds."""
