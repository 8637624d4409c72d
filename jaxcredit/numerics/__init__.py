"""Quadrature, special functions with exact derivatives, and implicit roots."""
