"""The posterior over the number, shapes and values of the components."""
