"""Task wrappers for CASA and Stimela."""
