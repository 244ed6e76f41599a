"""Puts tables into a page of docs/, and leaves the prose around them alone."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

DOCS = Path(__file__).resolve().parents[1] / "docs"


def table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    cells = ([str(cell).replace("|", "\\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def scientific(value: float) -> str:
    mantissa, exponent = f"{value:.3e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def fill(name: str, sections: Mapping[str, str], folder: Path = DOCS) -> Path:
    """Replaces what stands between <!-- begin NAME --> and <!-- end -->."""
    text = (DOCS / name).read_text()
    for section, content in sections.items():
        marks = re.search(f"(?s)<!-- begin {section} -->\n(.*?)<!-- end -->", text)
        assert marks is not None, f"{name} has no place for {section}"
        text = f"{text[: marks.start(1)]}{content}\n{text[marks.end(1) :]}"
    (folder / name).write_text(text)
    return folder / name
