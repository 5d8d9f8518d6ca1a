"""The figures of the experiments, and the README's picture of a close pair."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from PIL import Image

from rmtools_mlclean.core.arrays import Floats
from validation.experiments import CLOSE_PAIR, SWEEP_CHANNEL_NOISES, Results, Series, generator
from validation.findings import errors, gains, least_errors
from validation.measures import QUANTITIES, beam_bias, mean_size
from validation.trials import (
    BELL,
    CLEAN,
    JOINT,
    ML_METHODS,
    PAPER_FWHM_RADM2,
    RM_LITE,
    RM_LITE_MULTISCALE,
    reconstruct,
)

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_STYLES = {
    CLEAN: {"color": "#E69F00", "marker": "s", "ms": 3.5},
    RM_LITE: {"color": "#009E73", "marker": "^", "ms": 3, "lw": 0.8},
    RM_LITE_MULTISCALE: {"color": "#CC79A7", "marker": "v", "ms": 3, "lw": 0.8},
    BELL: {"color": "#D55E00", "marker": "o", "ms": 6, "mfc": "none", "lw": 0.8},
    JOINT: {"color": "#0072B2", "marker": "o", "ms": 3},
}
_ERROR_LABELS = ("Fractional flux error", r"Depth error (rad m$^{-2}$)")
_DEPTH_LABEL = r"Faraday depth (rad m$^{-2}$)"
_SEPARATION_LABEL = r"Separation (FWHM of 40 rad m$^{-2}$)"
_PAIR_RANGE_RADM2 = (-170, 15)


def draw_all(results: Results, folder: Path) -> None:
    """Save every figure in `folder`."""
    by_pixel = results.by_pixel
    figures = {
        "one_source": _against_pixel_size({"One source": by_pixel[None]}),
        "two_sources": _against_pixel_size(
            {f"{gap:g} rad m$^{{-2}}$ apart": by_pixel[gap] for gap in by_pixel if gap}
        ),
        "separation": _against_separation(results.by_separation),
        "density": _density(results.density),
        "sweep": _sweep(results.sweep),
        "close_pair": _close_pair(),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        path = folder / f"{name}.png"
        figure.savefig(path, dpi=150)
        with Image.open(path) as image:
            # A palette makes the file a third of the size.
            small = image.convert("RGB").quantize(256, Image.Quantize.MEDIANCUT)
        small.save(path, optimize=True)


def _panels(n_rows: int, n_columns: int, **shared: str | bool) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(8, 2.6 * n_rows + 0.7), layout="constrained")
    panels = figure.subplots(n_rows, n_columns, squeeze=False, sharex=True, **shared)
    for panel in panels.flat:
        panel.tick_params(which="both", direction="in", top=True, right=True)
    return figure, panels


def _legend(figure: Figure, panel: Axes, n_columns: int) -> None:
    figure.legend(
        *panel.get_legend_handles_labels(), loc="outside upper center", ncols=n_columns,
        frameon=False, fontsize="small",
    )  # fmt: skip


def _error_curves(row: np.ndarray, x: list[float], series: Series, kind: str, title: str) -> None:
    least = least_errors(series)
    methods = [method for method in _STYLES if method in next(iter(series.values()))]
    for panel, quantity in zip(row, QUANTITIES, strict=True):
        for method in methods:
            panel.loglog(
                x, errors(series, method, kind)[:, quantity], label=method, **_STYLES[method]
            )
        panel.plot(x, least[:, quantity], "k--", lw=1, label="Cramér–Rao bound")
        panel.set_ylabel(_ERROR_LABELS[quantity])
        panel.set_title(title, fontsize="medium", loc="left")
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter("")


def _against_pixel_size(titled: dict[str, Series]) -> Figure:
    figure, panels = _panels(len(titled), 2)
    for row, (title, series) in zip(panels, titled.items(), strict=True):
        _error_curves(row, [case.pixel_radm2 for case in series], series, "peak_from_sky", title)
    for panel in panels[-1]:
        panel.set(xlabel=r"Pixel size (rad m$^{-2}$)", xticks=[0.5, 1, 2, 5, 10, 20])
    _legend(figure, panels[0, 0], 4)
    return figure


def _against_separation(series: Series) -> Figure:
    figure, panels = _panels(2, 2, sharey="col")
    x = [case.separation_radm2 / PAPER_FWHM_RADM2 for case in series]
    _error_curves(panels[0], x, series, "peak", "Restored peaks")
    _error_curves(panels[1], x, series, "table", "Components")
    overlap = np.array([mean_size(beam_bias(case)) for case in series])
    for (top, bottom), quantity in zip(panels.T, QUANTITIES, strict=True):
        limits = top.get_ylim()
        top.fill_between(x, overlap[:, quantity], limits[0], color="0.88", label="Beams' overlap")
        bottom.set(xlabel=_SEPARATION_LABEL, xticks=[0.25, 0.5, 1, 2, 4, 6], ylim=limits)
    _legend(figure, panels[0, 0], 4)
    return figure


def _density(moduli: dict[str, Floats]) -> Figure:
    figure, panels = _panels(2, len(moduli))
    phi = CLOSE_PAIR.grid.phi_radm2
    sky = np.abs(CLOSE_PAIR.restored_sky(phi))
    for (top, bottom), (method, spectra) in zip(panels.T, moduli.items(), strict=True):
        image = _count_curves(top, phi, spectra, (0, 1.2))
        top.plot(phi, sky, "k", lw=0.7, dashes=(4, 4), label="True sky in the restoring beam")
        top.set_title(method, fontsize="medium", loc="left")
        misses = (spectra - sky) / CLOSE_PAIR.noise_fdf
        reach = 1.1 * np.abs(misses).max()
        _count_curves(bottom, phi, misses, (-reach, reach))
        bottom.set(xlim=_PAIR_RANGE_RADM2, xlabel=_DEPTH_LABEL)
    panels[0, 0].set_ylabel("Polarised intensity")
    panels[1, 0].set_ylabel(r"Less the true sky ($\sigma_F$)")
    figure.colorbar(image, ax=panels, label="Spectra", pad=0.01, aspect=40)
    _legend(figure, panels[0, 0], 1)
    return figure


def _count_curves(panel: Axes, phi: Floats, curves: Floats, span: tuple[float, float]) -> AxesImage:
    """Show how many of the curves pass through each place."""
    fine = np.linspace(*_PAIR_RANGE_RADM2, 150)
    values = np.array([np.interp(fine, phi, each) for each in curves])
    counts = np.array([np.histogram(column, 80, span)[0] for column in values.T]).T
    return panel.imshow(
        counts, origin="lower", extent=(*_PAIR_RANGE_RADM2, *span), aspect="auto",
        cmap="autumn_r", norm=LogNorm(1, len(curves)), interpolation="nearest",
    )  # fmt: skip


def _sweep(sweep: Series) -> Figure:
    figure, panels = _panels(len(ML_METHODS), 2, sharey=True)
    x = np.array([case.separation_radm2 / PAPER_FWHM_RADM2 for case in sweep])
    noises = np.array([case.channel_noise for case in sweep])
    colours = ("#0072B2", "#009E73", "#E69F00")
    for row, method in zip(panels, ML_METHODS, strict=True):
        for panel, gain, name in zip(row, gains(sweep, method).T, ("flux", "depth"), strict=True):
            for place, (noise, colour) in enumerate(
                zip(SWEEP_CHANNEL_NOISES, colours, strict=True)
            ):
                own, label = noises == noise, f"Channel noise {noise:g}"
                panel.semilogy(
                    x[own] + 0.1 * (place - 1), gain[own], ".", color=colour, label=label
                )
            panel.axhline(1, color="k", ls="--", lw=1)
            panel.set_title(f"{method}, {name}", fontsize="medium", loc="left")
        row[0].set_ylabel("CLEAN's error over ML's")
    for panel in panels[-1]:
        panel.set_xlabel(_SEPARATION_LABEL)
    _legend(figure, panels[0, 0], 3)
    return figure


def _close_pair() -> Figure:
    figure, (panels,) = _panels(1, 2, sharey=True)
    results = reconstruct(CLOSE_PAIR, 1, generator("picture", CLOSE_PAIR))
    phi, fine = CLOSE_PAIR.grid.phi_radm2, np.linspace(*_PAIR_RANGE_RADM2, 300)
    cells, rows = np.abs(results[CLEAN].model[0]), results[JOINT].components[0]
    shown = {
        CLEAN: ("RM-CLEAN", phi[cells > 0], cells[cells > 0]),
        JOINT: ("mlclean1d", rows["phi_radm2"], rows["amp"]),
    }
    truth = np.array([[source.phi_radm2, source.amp] for source in CLOSE_PAIR.sources])
    for panel, (method, (name, depths, amps)) in zip(panels, shown.items(), strict=True):
        colour = _STYLES[method]["color"]
        panel.fill_between(
            fine, np.abs(CLOSE_PAIR.restored_sky(fine)), color="0.9", label="True sky in the beam"
        )
        panel.plot(*truth.T, "k+", ms=13, mew=1, zorder=5, label="True sources")
        panel.plot(
            phi, np.abs(results[method].restored[0]), color=colour, label="Restored spectrum"
        )
        panel.vlines(depths, 0, amps, color=colour, lw=1)
        panel.plot(depths, amps, "o", color=colour, ms=4, label="Components")
        panel.set(xlim=_PAIR_RANGE_RADM2, ylim=(0, 1.15), xlabel=_DEPTH_LABEL)
        panel.set_title(f"{name}: {len(depths)} components", loc="left")
    panels[0].set_ylabel("Polarised intensity")
    _legend(figure, panels[1], 4)
    return figure
