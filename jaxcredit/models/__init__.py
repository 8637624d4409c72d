"""Models of default intensities and interest rates."""
