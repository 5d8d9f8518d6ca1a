"""One thin module per command. Internal."""
