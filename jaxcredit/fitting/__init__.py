"""Calibration, bootstrap and implied correlation."""
