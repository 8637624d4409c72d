"""Contracts as arrays of cash flows. Dates become numbers here and nowhere else."""
