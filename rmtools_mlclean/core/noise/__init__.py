"""Estimates of the noise that need more than one fit's residual."""
