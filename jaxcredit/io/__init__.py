"""Table readers, model files, reports and plots."""
