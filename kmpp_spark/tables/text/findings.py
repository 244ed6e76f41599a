"""What a pass over all the rows has shown that the samples did not."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Findings:
    """Detection judges these with its samples, so a large file is read as a small one would be."""

    # Lines that are not UTF-8, by `InputFile.place`.
    undecodable: Mapping[str, bytes] = field(default_factory=dict)
    # Lines that may show a comment, an escape, padding or doubled tabs.
    lines: str = ""
    # Whether a line leaves a quoted cell open.
    spans_lines: bool = False
    # Cells that may show what a column holds, by its folded name.
    cells: Mapping[str, list[str]] = field(default_factory=dict)
    # Why Spark cannot read some JSON.
    unfit_json: str | None = None
