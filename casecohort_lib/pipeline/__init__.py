"""The study as jobs: what is stale, and running it with Parquet between the stages."""
