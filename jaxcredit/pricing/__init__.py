"""Legs and the pricing verbs."""
