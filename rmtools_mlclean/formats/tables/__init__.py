"""Tables of components."""
