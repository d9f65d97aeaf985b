"""Files, value spellings, schemas and formulas."""
