"""`mlcleanqu`: the survey of the channels, and the tiles of Stokes cubes."""
