"""The folder in which a run's files grow until all are complete, and from which it resumes."""

from __future__ import annotations

import fcntl
import json
import logging
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rmtools_mlclean.errors import InputError, OutputError
from rmtools_mlclean.formats.atomic import write_failure
from rmtools_mlclean.formats.images.planes import DataUnit, reserve
from rmtools_mlclean.pipeline.tiling.products import Image

logger = logging.getLogger(__name__)

_STATE = "state.json"


@dataclass(frozen=True)
class Workspace:
    folder: Path

    @property
    def scratch(self) -> Path:
        """A folder that is emptied whenever a run starts or ends."""
        return self.folder / "scratch"

    @property
    def has_tiles(self) -> bool:
        return any(self.folder.glob("tile-*.done"))

    def part(self, name: str) -> Path:
        """Return where the output called `name` grows."""
        return self.folder / f"{name}.part"

    def prepare(
        self, files: Mapping[str, list[Image]], state: Mapping[str, Any], *, resume: bool
    ) -> int:
        """Make every file at its full size, or keep those of an earlier run in the same `state`.

        Return how many tiles were kept. A run cannot have resumed with more, though a job may
        find its tile done by a worker that died before it could answer.
        """
        sizes = {self.part(name): sum(i.n_bytes for i in images) for name, images in files.items()}
        if resume and self.has_tiles and self._can_resume(state, sizes):
            self._check_space(sum(size - 512 * p.stat().st_blocks for p, size in sizes.items()))
            return len(list(self.folder.glob("tile-*.done")))
        if resume:
            logger.warning("found nothing to resume in %s; starting afresh", self.folder)
        elif self.has_tiles:
            logger.warning("discarding the unfinished run in %s; --resume keeps one", self.folder)
        self.clear()
        self._check_space(sum(sizes.values()))
        for name, images in files.items():
            with self.part(name).open("wb") as file:
                reserve(file.fileno(), sizes[self.part(name)])
                for image in images:
                    file.write(image.header)
                    file.seek(image.n_bytes - len(image.header), 1)
        self.part(_STATE).write_text(json.dumps(state, indent=1))
        self.part(_STATE).replace(self.folder / _STATE)
        return 0

    def units(self, files: Mapping[str, list[Image]], n_pixels: int) -> dict[str, DataUnit]:
        """Return where each image's values go."""
        units = {}
        for name, images in files.items():
            start = 0
            for image in images:
                offset = start + len(image.header)
                units[image.key] = DataUnit(self.part(name), offset, image.dtype, n_pixels)
                start += image.n_bytes
        return units

    def clear(self) -> None:
        """Remove what a run leaves here, and nothing else."""
        for pattern in (_STATE, "tile-*.done", "*.part"):
            for path in self.folder.glob(pattern):
                path.unlink(missing_ok=True)

    def earlier_state(self) -> dict[str, Any]:
        """Return what an unfinished run was started with; nothing if that cannot be read."""
        try:
            return dict(json.loads((self.folder / _STATE).read_text()))
        except (FileNotFoundError, ValueError, TypeError):
            return {}

    def _can_resume(self, state: Mapping[str, Any], sizes: Mapping[Path, int]) -> bool:
        if not (earlier := self.earlier_state()):
            return False
        now = json.loads(json.dumps(state))
        changed = [key for key in {**now, **earlier} if now.get(key) != earlier.get(key)]
        if changed:
            raise InputError(
                f"cannot resume the run in {self.folder}: {changed[0]} is not as it was; put it "
                "back, or leave out --resume to start afresh"
            )
        return all(path.is_file() and path.stat().st_size == n for path, n in sizes.items())

    def _check_space(self, n_bytes: int) -> None:
        free = shutil.disk_usage(self.folder).free
        if n_bytes > free:
            raise OutputError(
                f"too little disk space in {self.folder.parent}: the results need "
                f"{n_bytes / 1e6:,.1f} MB and {free / 1e6:,.1f} MB are free; make room, write "
                "elsewhere with -o, or ask for fewer --products"
            )


def input_state(paths: Iterable[Path]) -> dict[str, Any]:
    """Return what shows that no input has changed, under names fit for a message."""
    statuses = {path.resolve(): path.stat() for path in paths}
    return {f"the input {path}": [s.st_size, s.st_mtime_ns] for path, s in statuses.items()}


def check_output(
    final: Path, inputs: Iterable[Path], *, overwrite: bool, option: str = "prefix (-o)"
) -> None:
    """Refuse, before any work, a result that could not or must not be written."""
    if final.is_dir() or not final.parent.is_dir():
        raise OutputError(f"cannot write {final}: it is a folder, or its folder does not exist")
    if final.exists() and any(path.exists() and final.samefile(path) for path in inputs):
        raise InputError(f"writing {final} would overwrite an input; choose another {option}")
    if final.exists() and not overwrite:
        raise InputError(f"{final} exists; set overwrite=True, or choose another outfile")


@contextmanager
def open_workspace(folder: Path) -> Iterator[Workspace]:
    """Hold the folder for one run. It is removed afterwards, unless it holds finished tiles."""
    workspace = Workspace(folder.absolute())
    try:
        workspace.folder.mkdir(exist_ok=True)
        lock = (workspace.folder / "lock").open("w")
    except OSError as error:
        raise write_failure(folder, error) from error
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise OutputError(
                f"another run is writing in {folder}; wait for it, or choose another prefix (-o)"
            ) from error
        except OSError:
            logger.info("this file system has no locks; do not start two runs with one prefix")
        try:
            shutil.rmtree(workspace.scratch, ignore_errors=True)
            workspace.scratch.mkdir()
            yield workspace
        except OutputError:
            raise
        except OSError as error:
            raise write_failure(Path(error.filename or folder), error) from error
        finally:
            _tidy(workspace)


def _tidy(workspace: Workspace) -> None:
    shutil.rmtree(workspace.scratch, ignore_errors=True)
    if not workspace.has_tiles:
        with suppress(OSError):
            workspace.clear()
            (workspace.folder / "lock").unlink()
            workspace.folder.rmdir()
