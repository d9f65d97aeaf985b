"""Results for people to read: the console's tables, the figures and the report."""
