"""Source lists and tables of spectra, in whatever form their owners saved them."""
