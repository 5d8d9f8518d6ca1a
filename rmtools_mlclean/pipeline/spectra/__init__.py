"""`mlclean1d`: RM-Tools' products of one spectrum, or of many."""
