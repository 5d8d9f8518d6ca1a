"""A run as one HTML file. Python prepares every number and curve, and Plotly draws them."""
