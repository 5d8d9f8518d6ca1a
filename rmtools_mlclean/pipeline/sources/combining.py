"""`--ionosphere` and `--join` of a catalogue: what they do to its inputs, and their record."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rmtools_mlclean.core.telescope.ionosphere import Ionosphere, left_to_correct
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.images.headers import Cards
from rmtools_mlclean.formats.stokes.ionosphere import as_ionospheres, ionosphere_cards
from rmtools_mlclean.formats.tables.origins import origin_cards
from rmtools_mlclean.pipeline.sources.from_cubes.cubes import Field
from rmtools_mlclean.pipeline.sources.inputs import SpectraInputs
from rmtools_mlclean.pipeline.sources.joining.files import MatchedBands
from rmtools_mlclean.pipeline.sources.joining.matching import warn_of_repeats


@dataclass(frozen=True)
class Combining:
    """The two options.

    Attributes:
        ionospheres: One for all inputs, or one for each band.
        radius_arcsec: Within which bands are matched: 0 matches by name, and None does not join.
    """

    ionospheres: tuple[Ionosphere | None, ...] = ()
    radius_arcsec: float | None = None

    @classmethod
    def of(cls, ionospheres: Any, radius_arcsec: float | None) -> Combining:
        """Read a list of what a user may give for an ionosphere."""
        found = (as_ionospheres(each if isinstance(each, str) else [each]) for each in ionospheres)
        return cls(tuple(each for group in found for each in group), radius_arcsec)

    @property
    def joins(self) -> bool:
        return self.radius_arcsec is not None

    @property
    def files(self) -> list[Path]:
        return [each.path for each in self.ionospheres if each and each.path]

    @property
    def state(self) -> dict[str, Any]:
        """What must be unchanged for a run to resume."""
        values = [each and [each.rm_radm2, each.error_radm2] for each in self.ionospheres]
        return {"the option --ionosphere": values} if any(values) else {}

    def check(self, *, has_cubes: bool) -> None:
        if not 0 <= (self.radius_arcsec or 0) < math.inf:
            raise InputError(f"the radius of --join must be positive, not {self.radius_arcsec:g}")
        if self.joins and has_cubes:
            raise InputError(
                "--join takes spectra; run each band's cubes alone, and join their spectra.fits"
            )
        if len(self.ionospheres) > 1 and not self.joins:
            raise InputError("give one ionosphere, or else --join and one for each band")

    def applied_to(self, opened: Field | SpectraInputs) -> Field | MatchedBands | SpectraInputs:
        """Check the options against the inputs, and return what will give corrected spectra."""
        asked = next(iter(self.ionospheres), None)
        if isinstance(opened, Field):
            ionosphere = left_to_correct(asked, opened.ionosphere, opened.inputs[1].name)
            if ionosphere is not None:  # refuse a file of another band before the extraction
                ionosphere.check_covers(opened.extractor.freq_hz)
            return replace(opened, ionosphere=ionosphere)
        if self.radius_arcsec is not None:
            return MatchedBands.open(opened, self.radius_arcsec, self.ionospheres)
        warn_of_repeats(opened)
        return replace(opened, ionosphere=asked)

    def cards(self, ready: Field | MatchedBands | SpectraInputs, folder: Path) -> Cards:
        """`bands.fits` records the ionosphere of each joined band."""
        if isinstance(ready, MatchedBands):
            return {"ML_JOIN": (self.radius_arcsec or "name", "[arcsec] how bands were matched")}
        origins = origin_cards({"ionosphere": next(iter(self.files), None)}, folder)
        return {**ionosphere_cards(ready.ionosphere), **{k: (v, "") for k, v in origins.items()}}
