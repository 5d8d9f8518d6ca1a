"""How kernels are compiled, stored and called. It knows nothing of the method."""
