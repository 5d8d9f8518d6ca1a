"""A table in plain text: finding its header, its units and its first row.

astropy's readers need to be told where these are, and its guesses turn a name like 007 into 7.
"""

from __future__ import annotations

import re
from array import array
from collections.abc import Sequence
from itertools import islice, takewhile
from statistics import median_low

from rmtools_mlclean.formats.text import check_last_number, refusal
from rmtools_mlclean.formats.user_tables import headings
from rmtools_mlclean.formats.user_tables.cells import is_missing, is_numeric
from rmtools_mlclean.formats.user_tables.rows import (
    BLANKS,
    RowSplitter,
    choose_mark,
    filled,
    split_cells,
    split_lines,
    without_comment,
    words_of,
)
from rmtools_mlclean.formats.user_tables.table import Cells, Column, UserTable, Vocabulary

HEADER_LINES = 1000
_SAMPLE_ROWS = 12
_ROWS_IN_A_RUN = 3  # fewer lines of numbers above a header are its title
_NO, _UNKNOWN, _PARTLY_KNOWN, _LIKELY, _SURE = range(5)  # that a line is the header
_CONTENT = re.compile(r"[^\W_]")
_NOTE = re.compile(r"comments?|notes?|remarks?", re.IGNORECASE)


def read_text_table(text: str, name: str, known: Vocabulary, *, whole_rows: bool) -> UserTable:
    """Cells stay text. With `whole_rows`, a row may leave no number off its end."""
    try:
        check_last_number(text)
    except ValueError as error:
        raise refusal(name, str(error)) from error
    lines = split_lines(text)
    start = _first_row(lines[:HEADER_LINES], known)
    above = [line for line in lines[:start] if _CONTENT.search(line)]
    numbers = array("l", (n + 1 for n in range(start, len(lines)) if _has_cells(lines[n])))
    sample = [lines[number - 1] for number in numbers[:_SAMPLE_ROWS]]
    named = next((line for line in reversed(above) if _is_header(line, known)), "")
    mark = choose_mark(sample, headings.own_mark(named) if named else ";") if sample else BLANKS
    rows = [split_cells(without_comment(line), mark) for line in sample]
    columns, below = _header(above, rows, mark, known)
    columns, stray_units = _with_units(columns, below, mark)
    split = _splitter(columns, rows, mark, lines[:start], known, whole_rows=whole_rows)

    if rows and not any(map(split.fits, sample)) and any(column.name for column in columns):
        raise refusal(
            name,
            f"its header does not name each of its {filled(rows[0])} columns once; quote any name "
            "or cell that holds a space, or leave the header out and give --columns",
        )

    def read(places: Sequence[int], wanted: range) -> list[Cells]:
        cells = []
        for number in numbers[wanted.start : wanted.stop]:
            try:
                cells.append(split(lines[number - 1]))
            except ValueError as error:
                raise refusal(name, f"line {number} {error}") from error
        return [[row[place] for row in cells] for place in places]

    return UserTable(
        name=name,
        columns=columns,
        n_rows=len(numbers),
        read=read,
        remarks=above,
        stray_units=stray_units,
        line_numbers=numbers,
    )


def _has_cells(line: str) -> bool:
    return line.lstrip(" -")[:1].isalnum() or bool(
        _CONTENT.search(line) and not headings.is_remark(line)
    )


def _is_header(line: str, known: Vocabulary) -> bool:
    marks = {headings.own_mark(line), BLANKS}
    return any(known.is_header(headings.headings(line, mark)) for mark in marks)


def _first_row(lines: Sequence[str], known: Vocabulary) -> int:
    """Return the place of the first row below any titles, header and units."""
    counts = (sum(map(is_numeric, words_of(line))) for line in lines if _has_cells(line))
    usual = median_low(list(islice((n for n in counts if n > 1), _SAMPLE_ROWS)) or [2])
    run: list[int] = []
    is_named = False
    for place, line in enumerate(lines):
        if _has_cells(line) and _is_row(line, 1 if is_named else usual):
            run.append(place)
            if is_named or len(run) == _ROWS_IN_A_RUN:
                break
        elif _is_header(line, known):
            run, is_named = [], True
        elif is_named and _has_cells(line) and _is_row_of_blanks(line):
            return place
    return run[0] if run else len(lines)


def _is_row_of_blanks(line: str) -> bool:
    """A source with no position keeps its row."""
    mark = headings.own_mark(line)
    return not headings.units_in(line, mark) and any(map(is_missing, split_cells(line, mark)[1:]))


def _is_row(line: str, n_numbers: int) -> bool:
    """A damaged row counts too, for it must not pass for a title and vanish."""
    words = words_of(line)
    n_numeric, n_missing = sum(map(is_numeric, words)), sum(map(is_missing, words))
    if not n_numeric:
        return n_missing >= max(n_numbers, 2) and not headings.units_in(line, BLANKS)
    n_worded = sum(not (re.match(r"[-+.]?\d", word) or is_missing(word)) for word in words)
    return n_numeric + n_missing >= n_numbers or n_numeric > n_worded


def _header(
    above: Sequence[str], rows: Sequence[Sequence[str]], mark: str, known: Vocabulary
) -> tuple[list[Column], Sequence[str]]:
    """Return the columns, and the lines between their names and the rows."""
    widths = {n for row in rows for n in range(filled(row), len(row) + 1)}
    widths |= {sum(map(bool, row)) for row in rows if mark == "\t"}
    readings = [
        (headings.headings(above[place], each), above[place + 1 :])
        for place in reversed(range(len(above)))
        for each in dict.fromkeys((mark, headings.own_mark(above[place]), BLANKS))
        if len(each) == 1
    ]
    numbered = headings.numbered_headings(above)
    readings += [(numbered, [])] * (len(numbered) > 1)

    def trust(reading: tuple[list[Column], Sequence[str]]) -> int:
        columns, below = reading
        fits = len(columns) in widths or filled([column.name for column in columns]) in widths
        n_known = sum(map(known.knows, columns))
        opens_as_one = fits and n_known > 0 and known.knows(columns[0])
        is_prose = headings.has_grammar if opens_as_one else headings.is_prose
        is_sentence = is_prose(columns) and 2 * n_known <= len(columns)
        if known.is_header(columns):
            if not is_sentence:
                return _SURE if fits else _LIKELY
            opens_it = known.is_header(list(takewhile(known.knows, columns)))
            return _LIKELY if opens_it or (fits and not headings.has_grammar(columns)) else _NO
        if not fits or is_sentence or headings.as_units([column.name for column in columns]):
            return _NO
        # Names that we do not know are a header only where a header would be.
        is_in_place = all(headings.units_in(line, mark) for line in below)
        return _PARTLY_KNOWN if n_known else _UNKNOWN if is_in_place else _NO

    best = max(readings, key=trust, default=None)
    if best is not None and trust(best) != _NO:
        return best
    return [Column("")] * max(map(filled, rows), default=0), above[-1:]


def _with_units(
    columns: list[Column], lines: Sequence[str], mark: str
) -> tuple[list[Column], list[str]]:
    """Return the columns with any row of units, or else that row if it does not match them."""
    rows = (headings.units_in(line, mark) for line in lines)
    units = next((row for row in rows if row and any(row)), [])
    if not filled(units) <= len(columns) <= len(units):
        return columns, units
    pairs = zip(columns, units, strict=False)
    return [column._replace(unit=column.unit or unit) for column, unit in pairs], []


def _splitter(
    columns: Sequence[Column],
    rows: Sequence[Sequence[str]],
    mark: str,
    above: Sequence[str],
    known: Vocabulary,
    *,
    whole_rows: bool,
) -> RowSplitter:
    count = len(columns)
    fullest = max(rows, key=lambda row: (len(row) == count, sum(map(is_numeric, row))), default=[])
    numeric = [is_numeric(cell) or is_missing(cell) for cell in fullest[:count]]
    ends_in_note = bool(columns and _NOTE.fullmatch(columns[-1].name))
    n_needed = max((place + 1 for place, each in enumerate(numeric) if each), default=0)
    if len(fullest) + ends_in_note < count:
        # Spare words may close a header. Anywhere else they would shift the names.
        is_known = [known.knows(column) for column in columns]
        closes = is_known == sorted(is_known, reverse=True) and sum(is_known) <= len(fullest)
        is_safe = closes or (mark != BLANKS and not any(is_known[len(fullest) :]))
        n_needed = n_needed if is_safe else count
    elif not whole_rows:
        n_needed = 0
    rule = next(
        (line for line in reversed(above) if re.fullmatch(r" *[-=]+( +[-=]+)+ *", line)), ""
    )
    spans = [dashes.span() for dashes in re.finditer(r"\S+", rule)]
    return RowSplitter(mark, count, n_needed, ends_in_note, numeric, spans)
