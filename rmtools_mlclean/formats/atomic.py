"""Results appear under their final names only when all of them are complete."""

from __future__ import annotations

import signal
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from rmtools_mlclean.errors import OutputError


def publish(finals: Mapping[Path, Path]) -> None:
    """Rename each temporary file to its final name, holding back Ctrl-C until all are done."""
    for final in finals.values():
        if final.is_dir():
            raise OutputError(f"cannot write {final}: a folder has that name; move it away")
    with _interrupt_deferred():
        for temporary, final in finals.items():
            try:
                temporary.replace(final)
            except OSError as error:
                raise write_failure(final, error) from error


@contextmanager
def staged() -> Iterator[Callable[[Path], Path]]:
    """Give a function from a final path to a temporary one; publish them all on success."""
    finals: dict[Path, Path] = {}

    def stage(final: Path) -> Path:
        temporary = final.with_name(f".mlclean-{uuid.uuid4().hex[:12]}.part{final.suffix}")
        finals[temporary] = final
        return temporary

    try:
        yield stage
        publish(finals)
    except OutputError:
        raise
    except OSError as error:
        raise write_failure(next(reversed(finals.values()), Path()), error) from error
    finally:
        for temporary in finals:
            with suppress(OSError):
                temporary.unlink(missing_ok=True)


def write_failure(path: Path, error: OSError) -> OutputError:
    """Return the error for a result that could not be written."""
    return OutputError(
        f"cannot write {path}: {str(error.strerror or error).lower()}; "
        "its folder must exist, be writable and have free space"
    )


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    # Only the main thread gets signals, and a handler set outside Python cannot be put back.
    on_main = threading.current_thread() is threading.main_thread()
    if not on_main or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    caught: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if caught:
            signal.raise_signal(signal.SIGINT)
