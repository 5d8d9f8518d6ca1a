"""What the instrument and the ionosphere do to Q and U, and how well that is known."""
