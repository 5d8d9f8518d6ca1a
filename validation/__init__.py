"""The experiments of Bell et al. (2013), section 3, run again: `python -m validation`."""
