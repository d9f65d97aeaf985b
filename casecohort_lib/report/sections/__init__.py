"""The sections of the report: the tables of a study in, the parts of a page out."""
