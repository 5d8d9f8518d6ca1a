"""Models of a measured Stokes I spectrum."""
