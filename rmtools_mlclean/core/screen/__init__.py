"""A turbulent screen of few cells: the mean depth, dispersion and intrinsic emission of a beam."""
