"""What each command shows, and the terminal, CSV and HTML behind it."""
