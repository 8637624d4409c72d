"""Runs many independent rows in chunks, on several devices and hosts, and resumes after a stop."""
