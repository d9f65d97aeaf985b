"""Formulas and conditions: their syntax, their transforms, and the model matrix."""
