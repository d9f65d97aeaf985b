"""Synthetic example studies. Nobody in them is real: each is drawn from a fixed seed."""
