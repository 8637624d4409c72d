"""Calibration, bootstrap, implied correlation and identifiability."""
