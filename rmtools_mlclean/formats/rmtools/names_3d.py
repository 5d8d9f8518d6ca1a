"""The names of the files that rmsynth3d and rmclean3d write.

Only the end of a file's name is read, so `_im` or `_tot` in a folder or a prefix does no harm.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

PARTS = ("real", "im", "tot")
_PACKED = ("", ".gz", ".fz")
# What comes before and after the part in each kind of cube's name.
_KINDS = {
    "dirty": ("FDF", "_dirty"),
    "rmsf": ("RMSF", ""),
    "cc": ("FDF_CC", ""),
    "restored": ("FDF_clean", ""),
    "residual": ("FDF_resid", ""),
}
_PART = r"_(?P<part>real|im|tot)"


@dataclass(frozen=True)
class CubeName:
    """A cube's file name, taken apart: prefix, head, part, tail, ending."""

    folder: Path
    kind: str  # a key of _KINDS, or "" for a name that RM-Tools did not choose
    prefix: str
    part: str  # "" when one file holds all the parts
    head: str
    tail: str
    ending: str  # from the end of RM-Tools' own words, without .gz or .fz
    packed: str

    @classmethod
    def parse(cls, path: Path) -> CubeName:
        packed = path.suffix if path.suffix in _PACKED else ""
        name = path.name.removesuffix(packed)
        found = []
        for kind, (head, tail) in _KINDS.items():
            pattern = rf"(?P<prefix>.*){head}(?:{_PART})?{tail}(?P<ending>(?![A-Za-z]).*)"
            if match := re.fullmatch(pattern, name, re.DOTALL):
                prefix, part, ending = match["prefix"], match["part"] or "", match["ending"]
                found.append(cls(path.parent, kind, prefix, part, head, tail, ending, packed))
        if found:
            return max(found, key=lambda candidate: len(candidate.prefix))
        if match := re.fullmatch(rf"(.*){_PART}((?![A-Za-z]).*)", name, re.DOTALL):
            prefix = f"{match[1]}_"
            return cls(path.parent, "", prefix, match["part"], match[1], "", match[3], packed)
        return cls(path.parent, "", f"{Path(name).stem}_", "", name, "", "", packed)

    def sibling(self, part: str) -> Path:
        """Return the file of another part, however that one is packed."""
        stem = f"{self.prefix if self.kind else ''}{self.head}_{part}{self.tail}{self.ending}"
        paths = [self.folder / f"{stem}{packed}" for packed in (self.packed, *_PACKED)]
        return next((path for path in paths if path.exists()), paths[0])

    def family(self) -> list[Path]:
        """Return the files of every part, and for CLEAN components those of the restored cube."""
        heads = [self.head, _KINDS["restored"][0]] if self.kind == "cc" else [self.head]
        prefix = self.prefix if self.kind else ""
        parts = [f"_{part}" for part in PARTS] if self.part else [""]
        return [
            self.folder / f"{prefix}{head}{part}{self.tail}{self.ending}{self.packed}"
            for head in heads
            for part in parts
        ]


def cubes_in(folder: Path, kind: str) -> dict[tuple[str, str, bool], Path]:
    """Return one file of each cube of this kind, by prefix, ending and whether it is split."""
    cubes = {}
    for path in sorted(folder.glob(f"*{_KINDS[kind][0]}*")):
        name = CubeName.parse(path)
        if name.kind == kind and re.search(r"\.fi?ts?$", name.ending, re.IGNORECASE):
            cubes[name.prefix, name.ending, bool(name.part)] = path
    return cubes
