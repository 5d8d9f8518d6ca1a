"""From a solution to its rows and its spectra."""
