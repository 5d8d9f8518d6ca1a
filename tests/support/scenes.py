"""Cubes with known sources, taken through the real RM-Tools, and ways to run and judge ours."""

import hashlib
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from rmtools_mlclean import simulate
from rmtools_mlclean.cli.mlclean3d import main
from rmtools_mlclean.simulate import PairField
from rmtools_mlclean.simulate.cubes import run_rmtools, write_stokes
from yardsticks.scoring import score_field

FREQ_HZ = simulate.BANDS["askap"]
FDF, RMSF = "FDF_tot_dirty.fits", "RMSF_tot.fits"
PARTS = ("real", "im", "tot")
SMALL = (5, 7)


def pair_field(shape, seed=1, noise=1.0):
    return simulate.pair_field(FREQ_HZ, shape[0] * shape[1], np.random.default_rng(seed), noise)


@dataclass(frozen=True)
class Scene:
    """A folder of RM-Tools' products, and the sources that went into them."""

    folder: Path
    shape: tuple
    truth: PairField

    @classmethod
    def make(
        cls, folder, shape=SMALL, truth=None, synthesis=(), clean=(), header=None, freq_hz=FREQ_HZ
    ):
        truth = truth or pair_field(shape)
        folder.mkdir(exist_ok=True)
        stokes = write_stokes(folder, freq_hz, truth.pol.reshape(*shape, -1), header)
        run_rmtools("rmsynth3d", *stokes, "-l", 1000, *synthesis)
        scene = cls(folder, shape, truth)
        scene.clean(*clean)
        return scene

    def __truediv__(self, name):
        return self.folder / name

    def clean(self, *options):
        run_rmtools("rmclean3d", self / FDF, self / RMSF, "-c", 4, *options)

    def copy(self, folder):
        shutil.copytree(self.folder, folder, ignore=shutil.ignore_patterns("ML_*"))
        return replace(self, folder=folder)

    def run(self, *options, fdf=FDF, rmsf=RMSF):
        return main([str(word) for word in (self / fdf, self / rmsf, *options)])

    def fit(self, *options, prefix="ML_", **names):
        """Run mlclean3d, check every file against the standard, and return the components."""
        assert self.run(*options, **names) == 0
        for path in self.folder.glob(f"{prefix}*.fits"):
            with fits.open(path) as hdus:
                hdus.verify("exception")
        return self.read("components", prefix)

    def read(self, name, prefix="ML_"):
        return np.array(fits.getdata(self / f"{prefix}{name}.fits", memmap=False))

    def header(self, name, prefix="ML_"):
        return fits.getheader(self / f"{prefix}{name}.fits", int(name == "components"))

    def spectra(self, pattern):
        """Return a complex cube, whose name has {} for the part."""
        real, imag = (self.read(pattern.format(part), "") for part in PARTS[:2])
        return real + 1j * imag

    def edit(self, pattern, change):
        """Replace each matching file by `change(hdu)`, or by the HDU that it changed in place."""
        paths = sorted(self.folder.glob(pattern))
        assert paths
        for path in paths:
            values, header = fits.getdata(path, header=True, memmap=False)
            hdu = fits.PrimaryHDU(values, header)
            (change(hdu) or hdu).writeto(path, overwrite=True)

    def edit_cubes(self, change):
        """Edit the dirty FDF, the RMSF and the CLEAN components alike."""
        for pattern in ("FDF_*_dirty.fits", "RMSF_[rit]*.fits", "FDF_CC_*.fits"):
            self.edit(pattern, change)

    def digests(self, pattern="*"):
        files = (path for path in self.folder.glob(pattern) if path.is_file())
        return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}

    def score(self, rows, noise=1.0):
        """Return the share of right counts, and the RMS of their misses in Cramér–Rao bounds."""
        channel_noise = simulate.channel_noise(FREQ_HZ) * np.reshape(noise, (-1, 1))
        return score_field(rows, self.shape[1], self.truth, FREQ_HZ, channel_noise)

    def assert_finds_sources(self, rows):
        """Judge a cube of a few dozen pixels, whose statistics are rough."""
        right, miss = self.score(rows)
        assert right > 0.88
        assert miss < 1.4


def assert_same_fit(rows, expected, sigmas=1e-3):
    """Check that two tables hold the same components, to this fraction of their errors."""
    for name in ("x", "y", "component"):
        np.testing.assert_array_equal(rows[name], expected[name])
    for name, error in (("phi_rm2", "dPhi_rm2"), ("Q", "dAmp"), ("U", "dAmp")):
        assert np.all(np.abs(rows[name] - expected[name]) <= sigmas * expected[error]), name
