"""The greedy search for the model of least cost."""
