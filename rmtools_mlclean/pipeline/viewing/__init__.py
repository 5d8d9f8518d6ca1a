"""Looking at stored results: finding a fit, reading its inputs again, and the page of a run."""
