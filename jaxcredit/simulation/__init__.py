"""Paths, default times and scenario distributions."""
