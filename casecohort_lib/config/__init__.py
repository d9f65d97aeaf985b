"""The keys of a config, loading them, and which go together."""
