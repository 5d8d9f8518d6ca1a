"""`mlcleancat`: spectra from tables, text or cubes, their fits, and the catalogue."""
