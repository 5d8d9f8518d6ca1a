"""Small inputs for mlcleancat, and running it."""

import hashlib

import numpy as np
import pytest

from rmtools_mlclean import simulate
from rmtools_mlclean.cli import mlcleancat
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.pipeline.sources.tile_files import TileFiles
from rmtools_mlclean.simulate.survey import Population, SurveyField
from yardsticks.catalogue import read

FREQ_HZ = simulate.BANDS["askap"][::3]
NOISE_JY = 1e-3  # in a channel


def command(*arguments):
    return mlcleancat.main([str(word) for word in ("--ncores", 1, *arguments)])


def catalogue(*arguments, prefix="ML_"):
    """Run the command, and return its table of sources."""
    assert command(*arguments, "-o", prefix) == 0
    return read(prefix)


def interrupted(cubes, n_tiles):
    write, done = TileFiles.write, []

    def write_some(*arguments):
        if len(done) == n_tiles:
            raise KeyboardInterrupt
        done.append(write(*arguments))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TileFiles, "write", write_some)
        assert command(*cubes) == 130


def digests(folder, pattern="ML_*.fits"):
    return {path.name: hashlib.sha256(path.read_bytes()).digest() for path in folder.glob(pattern)}


def write_field(folder, count, seed, kinds=None, snr=(20, 200), **layout):
    rng = np.random.default_rng(seed)
    population = Population.draw(FREQ_HZ, count, rng, kinds or {"thin": 1.0}, snr)
    field = SurveyField.draw(population, rng, **layout)
    field.write(folder, rng)
    return field


def thin_source(phi_radm2, seed, freq_hz=FREQ_HZ):
    """Return freq, I, Q, U and their errors of 0.1 Jy at 1 GHz, index −0.7 and 10 % polarised."""
    total = 0.1 * (freq_hz / 1e9) ** -0.7
    pol = 0.1 * total * np.exp(2j * (phi_radm2 * lambda_squared_m2(freq_hz) + np.radians(30)))
    noise = NOISE_JY * np.random.default_rng(seed).standard_normal((3, freq_hz.size))
    return np.vstack([freq_hz, noise + np.array([total, pol.real, pol.imag]), 0 * noise + NOISE_JY])


def assert_found(sources, depths_radm2):
    """Check rows of `thin_source`s against their truth."""
    truths = {"phiPeakPIfit_rm2": depths_radm2, "fracPol": 0.1, "spectralIndex": -0.7}
    for name, truth in (truths | {"polAngle0Fit_deg": 30}).items():
        error = np.asarray(sources[f"d{name[0].upper()}{name[1:]}"])
        assert (np.abs(np.asarray(sources[name]) - truth) < 4 * error).all(), name
    assert np.max(sources["dFracPol"]) < 0.003
