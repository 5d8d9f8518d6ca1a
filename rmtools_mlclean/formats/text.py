"""The one reader of text files, as editors, Windows and spreadsheets save them."""

from __future__ import annotations

import codecs
import io
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.geometry import MAX_CHANNELS
from rmtools_mlclean.errors import InputError

MAX_TEXT_BYTES = 2**30
_BLOCK_BYTES = 2**16
_TAIL_BYTES = 2000
_SPARE_LINES = 1000  # for titles and comments

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None})
_COMMENT = re.compile(r"#|//|^\s*[%!]")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")


def read_numbers(
    path: str | os.PathLike[str], *, made_by: str = "", max_rows: int = MAX_CHANNELS
) -> Floats:
    """Return a file's numbers as (rows, columns). Errors name `made_by`, the command to rerun."""
    try:
        with _opened(Path(path)) as file:
            _check_length(file, max_rows)
            numbers = _load_plain(file)
            return _parse_table(_decode(file)) if numbers is None else numbers
    except ValueError as error:
        raise refusal(path, str(error), made_by) from error


def read_list(path: str | os.PathLike[str]) -> Floats:
    """Return the numbers of a file that holds one column, or one row."""
    numbers = read_numbers(path)
    if min(numbers.shape) > 1:
        raise refusal(
            path,
            f"it has {numbers.shape[1]} columns; give one number a line, with a decimal point "
            "and no thousands separators",
        )
    return numbers.ravel()


def read_text(path: str | os.PathLike[str]) -> str:
    """Return a file's text, with plain line endings."""
    try:
        with _opened(Path(path)) as file:
            return _decode(file)
    except ValueError as error:
        raise refusal(path, str(error)) from error


def read_json(path: str | os.PathLike[str], *, made_by: str = "") -> dict[str, Any]:
    """Return the object that a JSON file holds."""
    try:
        with _opened(Path(path)) as file:
            content = json.loads(_decode(file))
    except (json.JSONDecodeError, RecursionError) as error:
        raise refusal(path, f"it is not valid JSON ({error})", made_by) from error
    except ValueError as error:
        raise refusal(path, str(error), made_by) from error
    if not isinstance(content, dict):
        raise refusal(path, "it does not hold a JSON object", made_by)
    return content


def refusal(path: str | os.PathLike[str], cause: str, made_by: str = "") -> InputError:
    """Return the error for an unusable file."""
    fix = f"; make it with `{made_by}`" if made_by else ""
    return InputError(f"cannot use {path}: {cause}{fix}")


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size > MAX_TEXT_BYTES:
                raise ValueError("it is larger than the 1 GiB allowed for a text file")
            # A shell's <(...) gives a pipe, which can be read only once.
            yield file if file.seekable() else io.BytesIO(file.read(MAX_TEXT_BYTES))
    except FileNotFoundError as error:
        raise ValueError("the file does not exist") from error
    except OSError as error:
        raise ValueError(str(error.strerror).lower()) from error


def _check_length(file: BinaryIO, max_rows: int) -> None:
    """Refuse a file that is far too long before it fills the memory."""
    n_lines = 0
    while block := file.read(_BLOCK_BYTES):
        n_lines += block.count(b"\n")
        if n_lines > max_rows + _SPARE_LINES:
            raise ValueError(f"it has more than the limit of {max_rows:,} rows")


def _load_plain(file: BinaryIO) -> Floats | None:
    """Stream a file as programs write it. Return None for any other."""
    file.seek(0)
    if not re.match(rb"(\s*#.*\n)*\s*[-+.\d]", file.read(_BLOCK_BYTES)):
        return None
    file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
    check_last_number(file.read().decode("latin-1"))
    file.seek(0)
    text = io.TextIOWrapper(file, encoding="latin-1")
    try:
        return np.loadtxt(text, ndmin=2)
    except ValueError:
        return None  # the slower parser forgives more, and says where it stops
    finally:
        text.detach()


def _decode(file: BinaryIO) -> str:
    file.seek(0)
    raw = file.read()
    text = raw.decode(_encoding(raw), errors="replace")
    if "\0" in text:
        raise ValueError("it is not a text file")
    if not text.isascii() or "\x1a" in text:
        text = text.translate(_LOOKALIKES)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    # Unmarked UTF-16 shows as a zero byte beside each ASCII character.
    head = raw[:16]
    if len(head) > 3 and any(head):
        if not any(head[1::2]):
            return "utf-16-le"
        if not any(head[0::2]):
            return "utf-16-be"
    return "utf-8"


def _parse_table(text: str) -> Floats:
    check_last_number(text)
    rows: list[list[float]] = []
    for line_number, line in enumerate(text.split("\n"), start=1):
        fields = split_numbers(_COMMENT.split(line, maxsplit=1)[0])
        values = [to_number(field) for field in fields]
        if not fields or (not rows and _is_heading(fields, values)):
            continue
        if None in values:
            raise ValueError(f"line {line_number}: {fields[values.index(None)]!r} is not a number")
        if rows and len(values) != len(rows[0]):
            raise ValueError(f"line {line_number} has {len(values)} columns, not {len(rows[0])}")
        rows.append([value for value in values if value is not None])
    if not rows:
        raise ValueError("it holds no numbers, or none on a line without text")
    return np.array(rows)


def check_last_number(text: str) -> None:
    """A file cut inside its last number still parses, so compare it with those above."""
    if not text or text[-1].isspace():
        return
    lines = [line.split() for line in text[-_TAIL_BYTES:].split("\n")[-5:]]
    ends = [fields[-1].lstrip("-") for fields in lines if fields]
    above = ends[:-1]
    uniform = len(above) == 4 and all(re.fullmatch(r"\d\.\d{6,}e[-+]\d\d", end) for end in above)
    if uniform and len(ends[-1]) < min(map(len, above)) and ends[-1][:1].isdigit():
        raise ValueError("it is cut off inside its last line")


def split_numbers(line: str) -> list[str]:
    line = line.replace('"', " ").strip().rstrip(",; \t")
    if ";" in line:
        # Spreadsheets that separate with semicolons write decimal commas.
        return [field.strip().replace(",", ".") for field in line.split(";")]
    return re.split(r"\s*[,|]\s*|\s+", line) if line else []


def to_number(field: str) -> float | None:
    try:
        return float(_FORTRAN_EXPONENT.sub("e", field))
    except ValueError:
        return None


def _is_heading(fields: list[str], values: list[float | None]) -> bool:
    """Tell a title or header from a damaged first row, which must not vanish quietly."""
    words = sum(
        value is None and re.match(r"[-+.]?\d", field) is None
        for field, value in zip(fields, values, strict=True)
    )
    numbers = len(values) - values.count(None)
    return words > 0 and (words >= numbers or (values[0] is None and numbers < 2))
