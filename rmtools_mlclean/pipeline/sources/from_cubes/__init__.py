"""The spectra of listed sources, from Stokes cubes."""
