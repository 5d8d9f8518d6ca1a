"""The slowest spectra beside ordinary ones of their size: python -m benchmarks.slowest FILE ..."""

import sys
import time
from pathlib import Path

import numpy as np

from rmtools_mlclean import FitOptions, refine_spectrum, simulate
from rmtools_mlclean.simulate.real_sky import real_field

OPTIONS = {
    "default": {},
    "bell2013": {"method": "bell2013"},
    "resolved": {"resolved": True},
    "shapes all": {"shapes": "all"},
    "everything": {"shapes": "all", "channel_width_hz": "auto", "max_components": 32}
    | {"bic_only": True, "keep_outliers": True},
}
N_ORDINARY = 15


def seconds(freq_hz, pol, error, options: FitOptions) -> float:
    start = time.process_time()
    refine_spectrum(freq_hz, pol.real, pol.imag, error, options=options)
    return time.process_time() - start


def over_median(path: Path, options: FitOptions) -> tuple[float, float]:
    """Return a file's time, and that over the median for realistic sources in its channels."""
    columns = np.loadtxt(path).T
    freq_hz, q, u, error = columns[[0, 1, 2, 3] if len(columns) == 5 else [0, 2, 3, 5]]
    ordinary, noise = (
        real_field(freq_hz, N_ORDINARY, np.random.default_rng(0)),
        simulate.channel_noise(freq_hz),
    )
    median_s = np.median([seconds(freq_hz, pol, noise, options) for pol in ordinary])
    own_s = min(seconds(freq_hz, q + 1j * u, error, options) for _ in range(2))
    return own_s, own_s / median_s


def main() -> None:
    paths = [path for name in sys.argv[1:] if (path := Path(name)).is_file()]
    print(f"slowest of {len(paths)} spectra, by refine_spectrum: time, and over the median")
    for name, options in OPTIONS.items() if paths else ():
        found = {path.name: over_median(path, FitOptions(**options)) for path in paths}
        slowest = max(found, key=lambda each: found[each][1])
        print(
            f"{name:12} {slowest:22} {1e3 * found[slowest][0]:7.1f} ms {found[slowest][1]:6.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
