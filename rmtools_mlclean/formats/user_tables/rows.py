"""Cutting the rows of a text table into cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rmtools_mlclean.formats.text import split_numbers
from rmtools_mlclean.formats.user_tables.cells import SPREADSHEET_ERROR, is_missing, is_numeric

MARKS = (";", ",", "|", "\t")
BLANKS = " "  # any run of spaces and tabs
_MIXED = "mixed"  # blanks in one place and commas in another, which only bare numbers allow
_WORD = re.compile(r'[^\s,;|"]+')
_COMMENT = re.compile(rf"(?<=[\w.\"])[\s,;]*(?!{SPREADSHEET_ERROR})(?:#|//)")
_QUOTED = re.compile(r'(?<![^,;\t\n])"(?:[^"]|""){0,1000}"(?![^,;\t\n])')


def split_lines(text: str) -> list[str]:
    """A line break in a spreadsheet's quoted cell ends no row."""
    if '"' in text:
        text = _QUOTED.sub(lambda cell: cell[0].replace("\n", " "), text)
    return text.split("\n")


def split_cells(line: str, mark: str) -> list[str]:
    if mark == _MIXED:
        return split_numbers(line)
    if '"' not in line:
        return line.split() if mark == BLANKS else [cell.strip() for cell in line.split(mark)]
    if mark != "\t":
        line = line.replace("\t", " ").strip()
    try:
        [cells] = csv.reader([line], delimiter=mark, skipinitialspace=True)
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def words_of(line: str) -> list[str]:
    """Return a line's words and numbers, before it is known what parts its cells."""
    return _WORD.findall(without_comment(line))


def without_comment(line: str) -> str:
    """A `#` starts a comment only after the numbers, since a name may hold one."""
    if "#" in line or "//" in line:
        for comment in _COMMENT.finditer(line):
            before = line[: comment.start()]
            if sum(map(is_numeric, _WORD.findall(before))) > 1:
                return before
    return line


def choose_mark(lines: Sequence[str], likeliest: str) -> str:
    """Return what parts the cells of these rows: the first that sets their numbers free."""
    for mark in dict.fromkeys((likeliest, ";", "\t", ",", "|", BLANKS)):
        for line in (line for line in lines if mark in line):
            cells = split_cells(without_comment(line), mark)
            if sum(map(is_numeric, cells)) > 1 and not any(map(_holds_several, cells)):
                return mark
    return _MIXED if all(map(is_numeric, words_of(lines[0]))) else likeliest


def filled(cells: Sequence[str]) -> int:
    """Return the number of cells up to the last that is not empty."""
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1]), 0)


def _holds_several(cell: str) -> bool:
    """Tell a cell that is bare numbers with a separator left in it."""
    return bool(re.search(r"[\s,;|]", cell)) and not is_numeric(cell) and _are_numbers(cell)


def _are_numbers(text: str) -> bool:
    return all(map(is_numeric, words_of(text)))


@dataclass(frozen=True)
class RowSplitter:
    """Cuts rows into `count` cells, and never moves a cell into another's column.

    Attributes:
        n_needed: The cells that a row must have; the rest may be left off its end.
        ends_in_note: Whether the last column is free text, which may run to several words.
        numeric: For each column of a whole row, whether it holds a number.
        spans: Where the columns lie, if a rule of dashes shows it.
    """

    mark: str
    count: int
    n_needed: int
    ends_in_note: bool
    numeric: Sequence[bool]
    spans: Sequence[tuple[int, int]]

    def __call__(self, line: str) -> list[str]:
        if not (self.spans or "#" in line or "/" in line):  # as nearly all rows are
            cells = split_cells(line, self.mark)
            if len(cells) == self.count:
                return cells
        for cells in self._readings(line):
            if len(cells) == self.count:
                return cells
        cells = split_cells(without_comment(line), self.mark)
        if filled(cells) > self.count and not self.ends_in_note:
            raise ValueError(
                f"has {filled(cells)} columns, not {self.count}; quote any that holds a space, "
                "or part them with commas"
            )
        if len(cells) < self.count and not self._only_its_end_is_missing(cells):
            raise ValueError(f"has {len(cells)} columns, not {self.count}; write nan in any gap")
        return (cells + [""] * self.count)[: self.count]

    def fits(self, line: str) -> bool:
        try:
            return bool(self(line))
        except ValueError:
            return False

    def _readings(self, line: str) -> Iterator[list[str]]:
        if self.spans:
            cells = [line[start:stop].strip() for start, stop in self.spans]
            if " ".join(cells).split() == line.split():
                yield cells
        bare = without_comment(line)
        cells = split_cells(bare, self.mark)
        if bare != line and self.mark != BLANKS and not is_numeric(cells[-1]):
            yield split_cells(line, self.mark)  # the # may be part of a name
        yield cells
        yield split_cells(line, self.mark) if self.mark != BLANKS else []
        if self.mark == "\t":  # which may also indent a row, or line up its numbers
            yield words_of(bare) if _are_numbers(bare) and "," not in bare else []
            yield split_cells(bare.strip(), self.mark) if len(cells) > self.count else []

    def _only_its_end_is_missing(self, cells: Sequence[str]) -> bool:
        kinds = zip(cells, self.numeric, strict=False)
        in_place = all(is_missing(cell) or is_numeric(cell) == numeric for cell, numeric in kinds)
        return len(cells) >= self.n_needed and (in_place or self.mark != BLANKS)
