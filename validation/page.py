"""The tables that the validation keeps up to date in the manual."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def span(values: Sequence[float], style: str = ".2f") -> str:
    return f"{min(values):{style}} to {max(values):{style}}"


def verdict(holds: bool) -> str:
    return "yes" if holds else "**no**"


def rewrite(page: Path, tables: dict[str, str]) -> None:
    """Put each table between the comments that carry its name, and print it."""
    text = page.read_text(encoding="utf-8")
    for name, content in tables.items():
        before, _, after = re.split(f"<!-- (?:end of )?{name} -->", text)
        text = f"{before}<!-- {name} -->\n\n{content}\n\n<!-- end of {name} -->{after}"
    page.write_text(text, encoding="utf-8")
    print(*tables.values(), f"These tables are in {page}", sep="\n\n")
