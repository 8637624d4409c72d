"""Factor laws and portfolio loss distributions."""
