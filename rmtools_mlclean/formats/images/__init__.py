"""FITS images, read and written a few pixels at a time."""
