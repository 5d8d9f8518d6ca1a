"""Stokes cubes, from FITS files, CASA images or spectral-cube."""
