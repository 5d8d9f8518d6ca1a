"""What every reader of a user's table returns."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias

from rmtools_mlclean.core.arrays import Records

# A stretch of one column: text, or numbers with NaN for those that are missing.
Cells: TypeAlias = list[str] | Records

_ROWS_AT_ONCE = 20_000


class Column(NamedTuple):
    name: str  # empty if there is no header
    unit: str = ""
    equinox: str = ""  # where the file states one for this column alone


class Vocabulary(Protocol):
    """The names that one kind of table has, by which its header is told from a title."""

    def knows(self, column: Column) -> bool: ...

    def is_header(self, columns: Sequence[Column]) -> bool: ...


@dataclass(frozen=True, kw_only=True)
class UserTable:
    """Columns are known by their places, since names may be missing or repeat.

    Attributes:
        name: The file, for messages.
        read: Returns the cells of some columns in some rows.
        remarks: The file's comments, and its keywords as `KEY = value`.
        stray_units: Those of a row of units that has gaps, and so cannot be matched to columns.
        line_numbers: Where each row is in a text file.
        arrays: The columns that hold an array in each cell.
        loaded: astropy's table, if it read the file.
    """

    name: str
    columns: Sequence[Column]
    n_rows: int
    read: Callable[[Sequence[int], range], list[Cells]]
    remarks: Sequence[str] = ()
    stray_units: Sequence[str] = ()
    line_numbers: Sequence[int] = ()
    arrays: frozenset[int] = field(default_factory=frozenset)
    loaded: Any = None

    def stretches(self, places: Sequence[int]) -> Iterator[tuple[range, list[Cells]]]:
        """Yield the cells of these columns, some rows at a time."""
        for start in range(0, self.n_rows, _ROWS_AT_ONCE):
            rows = range(start, min(start + _ROWS_AT_ONCE, self.n_rows))
            yield rows, self.read(places, rows)

    def where(self, row: int) -> str:
        return f"line {self.line_numbers[row]}" if self.line_numbers else f"row {row + 1}"

    def title(self, place: int) -> str:
        return self.columns[place].name or f"number {place + 1}"

    def listing(self) -> str:
        """Say what the columns are, for a refusal."""
        names = [column.name for column in self.columns]
        if not any(names):
            return f"no header names its {len(names)} columns"
        return f"its columns are {', '.join(names[:12])}{', ...' * (len(names) > 12)}"


def as_texts(cells: Cells) -> list[str]:
    if isinstance(cells, list):
        return cells
    return ["" if cell != cell else str(cell) for cell in cells.tolist()]


def keyword_remarks(keywords: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {value}" for key, value in keywords.items()]
