"""Figures as records of plain data. `draw` puts one on an Axes, and `files.saved` in a file."""
