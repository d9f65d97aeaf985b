"""The user's data: `readers` turn a file into cells, and `values` cells into typed columns."""
