"""Where compiled kernels are kept between runs.

A file is named for everything that went into it, and carries a checksum. So a stale file is never
asked for, a damaged one is never believed, and unlike machines can share a folder.
"""

from __future__ import annotations

import hashlib
import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

logger = logging.getLogger(__name__)

_FOLDER_NAME = "rmtools_mlclean-kernels"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def read(name: str) -> bytes | None:
    """Return the first whole copy of a file. Its folder need not be writable."""
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            content = stored[_CHECKSUM_BYTES:]
            if stored[:_CHECKSUM_BYTES] == _checksum(name, content):
                return content
    return None


def write(name: str, content: bytes) -> None:
    """Store a file, whole or not at all, in the first folder that takes it."""
    for folder in _folders(create=True):
        partial = folder / f"{name}.{os.urandom(8).hex()}.part"
        try:
            partial.write_bytes(_checksum(name, content) + content)
            partial.replace(folder / name)
            return
        except OSError:
            continue
        finally:
            with suppress(OSError):
                partial.unlink()
    logger.warning(
        "the compiled kernels could not be stored, so the next run will compile them again; "
        "set NUMBA_CACHE_DIR to a folder with room"
    )


@contextmanager
def turn_to_compile(name: str) -> Iterator[None]:
    """Wait for any other job that is compiling this file. A job that dies frees its lock."""
    with ExitStack() as held:
        for folder in _folders(create=True):
            with suppress(ImportError, OSError):  # not every file system has locks
                import fcntl

                fcntl.flock(held.enter_context((folder / f"{name}.lock").open("a")), fcntl.LOCK_EX)
                break
        yield


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _folders(create: bool = False) -> Iterator[Path]:
    """Yield the places for a cache, the preferred one first."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    places = [Path(chosen) / _FOLDER_NAME] if chosen else []
    places.append(Path(__file__).parent / "__pycache__")
    places += [Path(home) / _FOLDER_NAME] if Path(home).is_absolute() else []
    for folder in places:
        if create:
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
        yield folder
    if folder_of_last_resort := _private_temporary_folder(create):
        yield folder_of_last_resort


def _private_temporary_folder(create: bool) -> Path | None:
    """Cached kernels are code, so use only a folder that no other user can write."""
    with suppress(AttributeError, OSError):
        folder = Path(tempfile.gettempdir()) / f"{_FOLDER_NAME}-{os.getuid()}"
        if create:
            folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return folder
    return None
