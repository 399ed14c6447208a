"""Large networks, lines and plants."""
