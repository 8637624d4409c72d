"""Copulas: density, distribution function, sampling and joint Laplace transform."""
