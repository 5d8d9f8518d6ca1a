"""`mlcleanqu` on few channels and on interference."""

import numpy as np
from astropy.io import fits
from astropy.table import Table

from rmtools_mlclean import Flag
from rmtools_mlclean.simulate.cubes import write_stokes
from tests.support import fields
from tests.support.hard_spectra import thin, with_noise


def test_sixteen_channels_give_one_component_a_pixel(tmp_path):
    freq_hz = np.linspace(800e6, 1088e6, 16)
    cube = with_noise(30 * thin(freq_hz, 12)[:, None, None] * np.ones((6, 6)), 4, seed=2)
    q_path, u_path, _ = write_stokes(tmp_path, freq_hz, np.moveaxis(cube, 0, -1))
    assert fields.command(q_path, u_path, "-o", "out_") == 0
    rows = Table.read(tmp_path / "out_components.fits")
    assert len(rows) == 36
    assert np.all(abs(rows["phi_rm2"] - 12) < 4 * rows["dPhi_rm2"])


def test_a_pixel_drops_its_own_spikes(tmp_path, plain):
    cube = fields.field_cube(fields.SMALL)
    cube[[17, 200], 2, 3] += 60 * fields.CHANNEL_NOISE
    rows = fields.fit(fields.write_pair(tmp_path, cube), products="components,maps")
    dropped = fits.getdata(tmp_path / "out_nOutliers.fits")
    assert (dropped[2, 3], dropped.sum()) == (2, 2)
    assert np.array_equal(
        rows["flags"] & Flag.OUTLIER_CHANNELS > 0, dropped[rows["y"], rows["x"]] > 0
    )
    assert np.all(abs(rows["phi_rm2"] - plain["phi_rm2"]) < plain["dPhi_rm2"])
