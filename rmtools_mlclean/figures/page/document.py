"""Putting the page together. Users' text enters only as JSON, and is shown only as text."""

from __future__ import annotations

import base64
import html
import json
import zlib
from collections.abc import Mapping
from importlib import resources
from string import Template
from typing import Any

_SCRIPTS = (
    "dom", "data", "plots", "sky", "cube_map", "fit_plot", "fit_panel", "table", "filters",
    "address", "overview", "page",
)  # fmt: skip
_BYTES_A_BLOCK = 30_000


def as_json(content: Any) -> str:
    """Without a "<", nothing in the result can end its script element."""
    return json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def deflated(content: bytes) -> str:
    return base64.b64encode(zlib.compress(content)).decode()


class PackedRows:
    """The listed sources or pixels, as lines of JSON that are compressed as they come."""

    def __init__(self) -> None:
        self.count = 0
        self._packer, self._packed, self._n_waiting = zlib.compressobj(), bytearray(), 0

    @property
    def n_bytes(self) -> int:
        """No less than they will take of the page."""
        return (len(self._packed) + self._n_waiting) * 4 // 3

    def append(self, row: Mapping[str, Any]) -> None:
        line = f"{as_json(row)}\n".encode()
        self._packed += self._packer.compress(line)
        self.count, self._n_waiting = self.count + 1, self._n_waiting + len(line)
        if self._n_waiting > _BYTES_A_BLOCK:
            self._packed += self._packer.flush(zlib.Z_SYNC_FLUSH)
            self._n_waiting = 0

    def text(self) -> str:
        return base64.b64encode(self._packed + self._packer.copy().flush()).decode()


def page_html(run: Mapping[str, Any], rows: PackedRows) -> str:
    """`run` describes the whole run."""
    from plotly.offline import get_plotlyjs

    def asset(name: str) -> str:
        return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")

    return Template(asset("page.html")).substitute(
        title=html.escape(run["title"]),
        style=asset("page.css"),
        run=as_json(run),
        rows=rows.text(),
        plotly=get_plotlyjs(),
        script="\n".join(asset(f"{name}.js") for name in _SCRIPTS),
    )
