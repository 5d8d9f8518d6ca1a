"""One Stokes parameter of a cube, whatever file or object it comes from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.telescope.ionosphere import Ionosphere
from rmtools_mlclean.formats.stokes.ionosphere import earlier_correction

if TYPE_CHECKING:
    from astropy.io.fits import Header

# From a run of pixels, numbered along rows, and a list of channels, to their values as
# (channels, pixels), NaN where blank or masked.
PixelReader: TypeAlias = Callable[[range, Sequence[int]], Floats]


@dataclass(frozen=True, kw_only=True)
class StokesPlane:
    """What is known of a Stokes parameter before its voxels are read.

    Attributes:
        name: The file or argument, for messages.
        stokes: Its label, such as Q, or None if it has none.
        header: A header with the sky on axes 1 and 2, the unit and any single beam.
        shape: Channels, height and width.
        freq_hz: The frequency of each channel, or None if the source does not say.
        beams_deg: The beam's major axis, minor axis and angle as (1 or channels, 3), or None.
        open_reader: Returns a thread-safe reader, after any copying into the given folder.
        more_headers: Those of the rest of its file.
    """

    name: str
    stokes: str | None
    header: Header
    shape: tuple[int, int, int]
    freq_hz: Floats | None
    beams_deg: Floats | None
    open_reader: Callable[[Path], PixelReader]
    more_headers: tuple[Header, ...] = ()

    @property
    def earlier_ionosphere(self) -> Ionosphere | None:
        """The correction that FRion or spinifex has made already, if any."""
        return earlier_correction((self.header, *self.more_headers))
