"""A catalogue against the truth of its simulation, and against RM-Tools on the same spectra."""

from typing import NamedTuple

import numpy as np
from astropy.io import fits
from astropy.table import Table

from rmtools_mlclean.cli import mlcleancat
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.formats.tables.spectra import STOKES
from rmtools_mlclean.simulate.quiet import quietly
from rmtools_mlclean.simulate.spectra import synthesise_and_clean
from rmtools_mlclean.simulate.survey import BEAM_PIXELS, SurveyField

_ROW_COLUMNS = {
    "phiPeakPIfit_rm2": "phi_rm2",
    "dPhiPeakPIfit_rm2": "dPhi_rm2",
    "polAngle0Fit_deg": "polAngle0_deg",
    "dPolAngle0Fit_deg": "dPolAngle0_deg",
}


class Beside(NamedTuple):
    """Ours and RM-Tools', in that order, where there are two."""

    depth_rms_radm2: tuple[float, float]  # of thin sources
    false_calls: float  # the share of thin sources that we call complex
    recognised: tuple[float, float]  # the share of complex ones, at that rate of false calls
    sigma_add_offsets: np.ndarray  # ours less theirs, over their error


def run(*arguments: object) -> None:
    with quietly():
        status = mlcleancat.main([str(each) for each in ("--ncores", 1, *arguments)])
    if status:
        raise RuntimeError(f"mlcleancat {arguments} gave the status {status}")


def cube_arguments(folder, sources: str = "sources.csv") -> list:
    """Name the files that `SurveyField.write` leaves."""
    return [
        "--sources",
        folder / sources,
        folder / "Q.fits",
        folder / "U.fits",
        "-i",
        folder / "I.fits",
    ]


def read(prefix: object, name: str = "sources") -> Table:
    table = Table.read(f"{prefix}{name}.fits", mask_invalid=False, character_as_bytes=False)
    table.convert_bytestring_to_unicode()
    return table


def misses_over_errors(population, sources, components) -> dict[str, np.ndarray]:
    """Return each quantity's misses, for every source to which it applies.

    Depths and angles are the headline's. That of a blend is neither source's, so a pair that is
    flagged as one is judged by its brightest row. Only a thin source has one true fraction.
    """
    freq0_hz = np.asarray(sources["freq0_Hz"])
    found = (sources["nComp"] > 0) & (population.kind != "unpolarised")
    thin, has_i = found & (population.kind == "thin"), np.isfinite(sources["stokesI"])
    is_blend = (population.kind == "pair") & (sources["flags"] & Flag.BLENDED > 0)
    brightest = components[(components["component"] == 0) & is_blend[components["row"]]]
    sources = sources.copy()
    for key, column in _ROW_COLUMNS.items():
        sources[key][brightest["row"]] = brightest[column]
    turn_deg = (sources["polAngle0Fit_deg"] - population.angle0_deg[:, 0] + 90) % 180 - 90
    flux_jy = population.stokes_i(freq0_hz[:, None])[:, 0]
    index_miss = sources["spectralIndex"] - population.index_at(freq0_hz)
    cases = {
        "depth": (sources["phiPeakPIfit_rm2"] - population.phi_radm2[:, 0], "PhiPeakPIfit_rm2"),
        "fraction": (sources["fracPol"] - population.fraction[:, 0], "FracPol"),
        "angle": (turn_deg, "PolAngle0Fit_deg"),
        "spectral index": (index_miss, "SpectralIndex"),
        "Stokes I": (sources["stokesI"] - flux_jy, "StokesI"),
    }
    chosen = {"depth": found, "fraction": thin, "angle": found}
    return {
        name: np.asarray(miss / sources[f"d{column}"])[chosen.get(name, has_i)]
        for name, (miss, column) in cases.items()
    }


def same_rows(first: object, second: object) -> bool:
    """Tell whether the catalogues under two prefixes hold the same bytes, but for their names."""

    def rows(path: str) -> list[bytes]:
        table = fits.getdata(path, memmap=False)
        return [table[name].tobytes() for name in table.names if name != "catalog_name"]

    names = ("sources", "components", "rmtable")
    return all(rows(f"{first}{name}.fits") == rows(f"{second}{name}.fits") for name in names)


def rms(values) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def blank_positions(field: SurveyField) -> tuple[np.ndarray, np.ndarray]:
    """Return pixels with no polarised source within two beams, and with independent noise."""
    from scipy.spatial import KDTree

    step = round(1.4 * BEAM_PIXELS[0])
    x, y = np.mgrid[2 : field.side : step, 2 : field.side : step].reshape(2, -1)
    polarised = field.population.kind != "unpolarised"
    distance, _ = KDTree(np.c_[field.x, field.y][polarised]).query(np.c_[x, y])
    return x[distance > 2 * BEAM_PIXELS[0]], y[distance > 2 * BEAM_PIXELS[0]]


def false_detections(field: SurveyField, folder, *options: object) -> tuple[int, int]:
    """Fit the blank sky of a field in `folder`, and count the detections and the positions."""
    field.write_list(folder / "blank.csv", *blank_positions(field))
    run(*cube_arguments(folder, "blank.csv"), "-o", folder / "blank_", *options)
    counts = read(folder / "blank_")["nComp"]
    return int(np.count_nonzero(counts)), len(counts)


def rmtools_results(spectra_path, rows) -> Table:
    """Run `rmsynth1d` and `rmclean1d`, with their defaults, on the good channels of some rows."""
    results = []
    with fits.open(spectra_path, memmap=False) as hdus:
        table = hdus[1].data
        for row in rows:
            columns = np.array([table[name][row] for name in ("freq", *STOKES)])
            columns[1:, table["quality"][row] != 0] = np.nan
            cleaned = synthesise_and_clean(columns)
            keys = ("sigmaAddC", "dSigmaAddMinusC", "dSigmaAddPlusC")
            results.append({key: cleaned.mDict[key] for key in keys} | cleaned.mDict_cl)
    names = ("sigmaAddC", "dSigmaAddMinusC", "dSigmaAddPlusC", "phiPeakPIfit_rm2", "mom2CCFDF")
    return Table({name: [float(each[name]) for each in results] for name in names})


def beside_rmtools(population, sources: Table, spectra_path, most: int | None = None) -> Beside:
    """Compare on the polarised sources that we detect. A complex call is any model but `thin`."""
    rows = np.flatnonzero((sources["nComp"] > 0) & (population.kind != "unpolarised"))[:most]
    ours, theirs = sources[rows], rmtools_results(spectra_path, rows)
    thin, truth_radm2 = population.kind[rows] == "thin", population.phi_radm2[rows, 0]
    depths = [rms((each["phiPeakPIfit_rm2"] - truth_radm2)[thin]) for each in (ours, theirs)]
    called = np.asarray(ours["model"] != "thin")
    # σ_add gets as many false calls as we make, by whichever of its two usual tests does better.
    tests = theirs["sigmaAddC"], theirs["sigmaAddC"] / theirs["dSigmaAddMinusC"]
    by_sigma_add = max(
        np.mean(score[~thin] > np.sort(score[thin])[-1 - called[thin].sum()]) for score in tests
    )
    offset = np.asarray(ours["sigmaAdd"] - theirs["sigmaAddC"])
    error = np.where(offset > 0, theirs["dSigmaAddPlusC"], theirs["dSigmaAddMinusC"])
    same_channels = ours["flags"] & Flag.OUTLIER_CHANNELS == 0
    return Beside(
        (depths[0], depths[1]),
        float(called[thin].mean()),
        (float(called[~thin].mean()), float(by_sigma_add)),
        (offset / error)[same_channels],
    )
