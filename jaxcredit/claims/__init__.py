"""Aggregate discounted claims and premiums."""
