"""Yields, spreads and durations of bonds from their prices and a curve, with no credit model."""
