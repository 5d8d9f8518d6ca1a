"""Write the cubes of fields.npz as CASA images. Runs in the CASA environment."""

import casatools
import numpy as np

FIELDS = np.load("fields.npz")
BEAM = {"major": "15arcsec", "minor": "12arcsec", "pa": "30deg"}


def write(name, cube, parameters, freq_hz=FIELDS["freq_hz"], beam=True):
    """Write (channels, y, x) with CASA's usual axes, and return the open image."""
    planes = {"I": 300 + cube.real[::-1], "Q": cube.real, "U": cube.imag, "V": cube.imag[::-1]}
    values = np.stack([planes[stokes] for stokes in parameters], axis=1).T
    coords = casatools.coordsys().newcoordsys(
        direction=True, stokes=list(parameters), spectral=True
    )
    coords.setunits(["deg", "deg", "", "Hz"])
    coords.setreferencevalue([201.4, -43.0, 1, freq_hz[0]])
    coords.setreferencepixel([values.shape[0] / 2 - 0.5, values.shape[1] / 2 - 0.5, 0, 0])
    coords.setincrement([-1 / 1200, 1 / 1200, 1, freq_hz[1] - freq_hz[0]])
    if np.ptp(np.diff(freq_hz)) > 1:
        coords.setspectral(frequencies={"value": freq_hz, "unit": "Hz"})
    image = casatools.image()
    image.fromarray(name, values, csys=coords.torecord())
    image.setbrightnessunit("Jy/beam")
    if beam:
        image.setrestoringbeam(**BEAM)
    return image


large, small = FIELDS["large"], FIELDS["small"]
write("iquv.image", large, "IQUV").done()
write("qu.image", large, "QU").done()
write("q.image", large, "Q").done()
write("u.image", large, "U").done()
write("no_beam.image", large, "IQUV", beam=False).done()
write("tabular.image", FIELDS["uneven"], "IQUV", FIELDS["uneven_hz"]).done()
write("small.image", small, "IQUV").done()

image = write("unturned.image", large, "IQUV")
image.transpose("frequency_third.image", "0132").done()
image.transpose("frequency_first.image", "3012").done()
image.done()

spoiled = large.copy()
spoiled[100:130] = 1e5 + 1e5j
image = write("masked.image", spoiled, "IQUV")
image.calcmask("'masked.image' < 1e4", name="interference")
image.done()

image = write("beams.image", small, "QU", beam=False)
image.setrestoringbeam(**BEAM, channel=0, polarization=0)
image.setrestoringbeam(**BEAM | {"major": "20arcsec"}, channel=9, polarization=1)
image.done()

image = write("galactic.image", small, "QU")
coords = image.coordsys()
coords.setreferencecode("GALACTIC", "direction", adjust=False)
coords.setreferencevalue([0.0, 0.0], "direction")
image.setcoordsys(coords.torecord())
image.done()

image = casatools.image()
image.fromarray("complex.image", small.T[:, :, None])
image.done()

source = np.zeros_like(small[:1])
source[0, 3, 2] = 1
write("source.mask", source, "Q").done()
