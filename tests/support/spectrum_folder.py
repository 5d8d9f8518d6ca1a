"""A mock spectrum beside what the real RM-Tools made of it."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.table import Table

from rmtools_mlclean import simulate
from rmtools_mlclean.cli.mlclean1d import main
from rmtools_mlclean.simulate.spectra import save_products, synthesise_and_clean

FREQ_HZ = np.linspace(900e6, 1670e6, 96)
NOISE = 1e-4
PAIR = (simulate.Source(-61.3, 2e-2, 40.0), simulate.Source(84.9, 1e-2, 75.0))


def observed_columns(sources=PAIR, seed=1, freq_hz=FREQ_HZ):
    """Return the seven columns of a source whose I, Q and U fall with frequency."""
    rng = np.random.default_rng(seed)
    fall = (freq_hz / 1.2e9) ** -0.7
    error = simulate.channel_noise(freq_hz, NOISE) * rng.uniform(0.8, 1.25, freq_hz.size)
    i, q, u = error * rng.standard_normal((3, freq_hz.size))
    pol = simulate.polarisation(freq_hz, sources) * fall
    return np.array([freq_hz, fall + i, pol.real + q, pol.imag + u, error, error, error])


@dataclass(frozen=True)
class Spectrum:
    path: Path

    @classmethod
    def make(cls, path, columns, **rmtools):
        save_products(path, columns, synthesise_and_clean(columns, **rmtools))
        return cls(path)

    def copy_to(self, path):
        path.parent.mkdir(exist_ok=True)
        shutil.copy(self.path, path)
        for each in self.path.parent.glob(f"{self.path.stem}_*"):
            shutil.copy(each, path.with_name(path.stem + each.name.removeprefix(self.path.stem)))
        return Spectrum(path)

    def file(self, suffix):
        return self.path.with_name(self.path.stem + suffix) if suffix else self.path

    def run(self, *flags):
        return main([str(self.path), *map(str, flags)])

    def fit(self, *flags):
        assert self.run(*flags) == 0
        return self.keys

    @property
    def keys(self):
        return json.loads(self.file("_ML_RMclean.json").read_text())

    @property
    def components(self):
        return Table.read(self.file("_ML_components.ecsv"))

    def fdf(self, suffix):
        phi, real, imag = np.loadtxt(self.file(suffix), unpack=True)
        return phi, real + 1j * imag

    def snapshot(self):
        return {each.name: each.read_bytes() for each in self.path.parent.iterdir()}

    def assert_finds(self, sources=PAIR):
        table = self.components
        assert len(table) == len(sources)
        for row, source in zip(table, sources, strict=True):
            assert abs(row["phi_rm2"] - source.phi_radm2) < 4 * row["dPhi_rm2"]
            assert abs(row["polAngle0_deg"] - source.angle0_deg) < 4 * row["dPolAngle0_deg"]
