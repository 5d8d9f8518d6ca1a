"""How the files of one spectrum are named."""

from __future__ import annotations

from pathlib import Path

from rmtools_mlclean.formats.paths import is_there

_PRODUCT_SUFFIXES = (
    "_FDFdirty", "_RMSF", "_weight", "_RMsynth", "_FDFclean", "_FDFmodel", "_FDFresid", "_RMclean",
)  # fmt: skip


def sibling(data_path: Path, suffix: str) -> Path:
    """Name a product of `data_path`, as RM-Tools does."""
    return data_path.with_name(data_path.stem + suffix)


def is_product(path: Path) -> bool:
    """Tell RM-Tools' output, or ours, from a spectrum that happens to have such a name."""
    if not path.stem.endswith(_PRODUCT_SUFFIXES) or is_there(sibling(path, "_FDFdirty.dat")):
        return False
    prefix = path.stem.rpartition("_")[0].removesuffix("_ML")
    family = (path.with_name(f"{prefix}{suffix}.dat") for suffix in _PRODUCT_SUFFIXES)
    return any(each != path and is_there(each) for each in family)
