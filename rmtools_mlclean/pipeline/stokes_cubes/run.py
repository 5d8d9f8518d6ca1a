"""A run from Stokes cubes on disk to result files."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from pathlib import Path

from rmtools_mlclean.formats.images.reader import looks_like_fits
from rmtools_mlclean.formats.stokes.casa_records import is_casa_image
from rmtools_mlclean.formats.stokes.channel_images import WILDCARD, is_pattern
from rmtools_mlclean.formats.stokes.channel_lists import NamedList
from rmtools_mlclean.formats.stokes.matching import (
    files_behind,
    match_cubes,
    open_planes,
    read_map_for,
    with_measured_i,
    with_noise,
)
from rmtools_mlclean.formats.text import read_list, refusal
from rmtools_mlclean.pipeline.stokes_cubes.opening import StokesSettings, open_source
from rmtools_mlclean.pipeline.stokes_cubes.source import StokesSource
from rmtools_mlclean.pipeline.tiling.run import CubeReport, run_cube
from rmtools_mlclean.pipeline.tiling.settings import CubeSettings


@dataclass(frozen=True, kw_only=True)
class StokesFiles:
    """The inputs. Without `u`, `q` holds Q and U. A cube may be a pattern of channel images."""

    q: Path
    u: Path | None = None
    i_model: Path | None = None
    stokes_i: Path | None = None  # measured; it may be `q` again
    frequencies: Path | None = None
    channel_noise: Path | None = None

    @property
    def folder(self) -> Path:
        """The folder of Q, or the one that holds all of its channels."""
        return next(parent for parent in (*self.q.parents, Path()) if not is_pattern(parent))

    @property
    def prefix(self) -> str:
        """The start that the names of Q and U share, or the name of the one cube."""
        shared = self._shared_start()
        if is_pattern(self.q) and WILDCARD.search(shared):
            return re.sub(r"[^_.-]*$", "", WILDCARD.split(shared)[0])
        return shared

    def _shared_start(self) -> str:
        if self.u is None or self.u.name == self.q.name:
            stem = re.sub(r"(\.(fits?|fts|image|im))?(\.(gz|fz))?$", "", self.q.name, flags=re.I)
            return f"{stem}_"
        words = (re.findall(r"[^_.-]*[_.-]", path.name) for path in (self.q, self.u))
        shared = takewhile(lambda pair: pair[0] == pair[1], zip(*words, strict=False))
        return "".join(word for word, _ in shared)


def run_stokes(files: StokesFiles, settings: StokesSettings, output: CubeSettings) -> CubeReport:
    """Synthesise, fit and write a whole cube."""
    if not files_behind([files.q]):  # or a mistyped folder would be blamed on the output
        cause = "no file matches it" if is_pattern(files.q) else "the file does not exist"
        raise refusal(files.q, cause)
    return run_cube(partial(open_files, files, settings), output)


def open_files(files: StokesFiles, settings: StokesSettings, scratch: Path) -> StokesSource:
    """Open and check every input. Compressed ones are unpacked into `scratch`."""
    frequencies = _named_list(files.frequencies, "--freq")
    noise_cube = files.channel_noise if _is_cube(files.channel_noise) else None
    channel_noise = _named_list(None if noise_cube else files.channel_noise, "-n")
    first = open_planes(files.q, scratch)
    cubes = match_cubes(
        first,
        None if files.u is None else open_planes(files.u, scratch),
        None if files.i_model is None else open_planes(files.i_model, scratch),
    )
    if files.stokes_i:
        planes = first if files.stokes_i == files.q else open_planes(files.stokes_i, scratch)
        cubes = with_measured_i(cubes, planes)
    if noise_cube:
        cubes = with_noise(cubes, open_planes(noise_cube, scratch, is_noisy=False))
    if isinstance(settings.mask, Path) and is_casa_image(settings.mask):
        settings = replace(settings, mask=read_map_for(cubes.q, settings.mask))
    if isinstance(settings.noise, Path) and is_casa_image(settings.noise):
        settings = replace(settings, noise=read_map_for(cubes.q, settings.noise))
    inputs = files_behind(filter(None, vars(files).values()))
    source = open_source(cubes, frequencies, channel_noise, settings, scratch, inputs)
    origins = vars(files) | {"ionosphere": source.ionosphere.path if source.ionosphere else None}
    return replace(source, info=replace(source.info, origins=origins))


def _is_cube(path: Path | None) -> bool:
    return path is not None and (is_pattern(path) or is_casa_image(path) or looks_like_fits(path))


def _named_list(path: Path | None, option: str) -> NamedList:
    return NamedList(None, option) if path is None else NamedList(read_list(path), str(path))
