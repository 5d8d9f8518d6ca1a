"""`mlclean3d`: the checks, the band and the tiles of Faraday cubes."""
