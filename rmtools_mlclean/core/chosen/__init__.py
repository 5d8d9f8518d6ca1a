"""The best fit of a model that the user chose, from many starts, and what stays in doubt."""
