"""The statistics: arrays in, arrays out. Knows no file, config or DataFrame."""
