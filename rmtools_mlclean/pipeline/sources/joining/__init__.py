"""Several bands or epochs of the same sources, as one spectrum each."""
