"""Off-grid maximum-likelihood refinement of RM-CLEAN components."""
