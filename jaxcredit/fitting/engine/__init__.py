"""Least squares, bounds, priors and uncertainty. It knows no product."""
