"""The stages: pure functions of earlier tables and of their own settings."""
