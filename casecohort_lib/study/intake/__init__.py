"""From the user's columns to a typed cohort, with all that is wrong on the way."""
