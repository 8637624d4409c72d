"""What a table means: quotes, curves, trades and pools. Model files."""
