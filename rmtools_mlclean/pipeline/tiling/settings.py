"""What a cube's run writes, and where it runs. None of this changes a fitted number."""

from dataclasses import dataclass
from pathlib import Path

from rmtools_mlclean.errors import InputError

PRODUCTS = ("clean", "cc", "resid", "maps", "components")
DEFAULT_PRODUCTS = frozenset(PRODUCTS) - {"resid"}


@dataclass(frozen=True, kw_only=True)
class CubeSettings:
    """The settings of a run.

    Attributes:
        prefix: What every output's path starts with, folder included.
        products: A choice from `PRODUCTS`.
        single_file: Put the parts of each cube in the extensions of one file.
        ncores: Threads to use; None for all that the process may use.
        scheduler: The address of a dask.distributed scheduler, to use in place of threads.
        resume: Keep the finished tiles of an interrupted run.
        overwrite: Replace earlier results.
        rmtable: Where to write the components in the RMTable standard as well.
        tile_pixels: About how many pixels to read and write at a time.
        progress: Show a progress bar.
    """

    prefix: str
    products: frozenset[str] = DEFAULT_PRODUCTS
    single_file: bool = False
    ncores: int | None = None
    scheduler: str | None = None
    resume: bool = False
    overwrite: bool = True
    rmtable: Path | None = None
    tile_pixels: int | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        parse_products(",".join(self.products))
        for name, count in (("cores", self.ncores), ("pixels in a tile", self.tile_pixels)):
            if count is not None and count < 1:
                raise InputError(f"the number of {name} must be 1 or more, not {count}")

    def path(self, name: str) -> Path:
        """Return the path of the output called `name`."""
        return Path(self.prefix + name)


def parse_products(text: str) -> frozenset[str]:
    """Return the products in a comma-separated list."""
    chosen = frozenset(word.strip().lower() for word in text.split(",")) - {""}
    if not chosen or not chosen <= set(PRODUCTS):
        raise InputError(f"cannot make the products {text!r}; choose from {','.join(PRODUCTS)}")
    return chosen
