"""Discount and hazard curves."""
