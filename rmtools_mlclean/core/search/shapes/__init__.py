"""The search's moves among shapes, and the cheap tests before them."""
