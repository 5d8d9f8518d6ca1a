"""The band behind an RMSF whose channels are not known."""
