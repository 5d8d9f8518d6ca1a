"""Putting the page together. Users' text enters only as JSON, and is shown only as text."""

from __future__ import annotations

import html
import json
from collections.abc import Mapping, Sequence
from importlib import resources
from string import Template
from typing import Any


def as_json(content: Any) -> str:
    """Without a "<", nothing in the result can end its script element."""
    return json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def page_html(run: Mapping[str, Any], rows: Sequence[str]) -> str:
    """`run` describes the whole run, and each of `rows` is a listed source or pixel, as JSON."""
    from plotly.offline import get_plotlyjs

    def asset(name: str) -> str:
        return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")

    return Template(asset("page.html")).substitute(
        title=html.escape(run["title"]),
        style=asset("page.css"),
        run=as_json(run),
        rows=f"[{','.join(rows)}]",
        plotly=get_plotlyjs(),
        script="\n".join(map(asset, ("plots.js", "page.js"))),
    )
