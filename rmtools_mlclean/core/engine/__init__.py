"""The tables and memory that kernels need for one grid and band, and the calls into them."""
