"""RM-Tools' files and keys, read and written."""
