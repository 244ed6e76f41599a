"""Names a text table's columns, and tells from a sample which of them hold numbers."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count, filterfalse
from types import MappingProxyType

from kmpp_spark.arrow.names import fold
from kmpp_spark.core.errors import DataError
from kmpp_spark.tables.text import numbers
from kmpp_spark.tables.text.header import Row, aligned
from kmpp_spark.tables.text.hints import Hints
from kmpp_spark.tables.text.numbers import BLANKS, Evidence, NumberStyle
from kmpp_spark.tables.text.vectors import looks_like_vector

EMPTY = "empty"
VECTORS = "vectors, which --features can name"
_JUDGED_CELLS = 20_000
_FEW_LEVELS = 50
_LEADING_ZERO = re.compile(r"0[0-9]+")
_PLAIN = re.compile(r"( *[-+]?[0-9]*[.]?[0-9]+([eE][-+]?[0-9]+)? *)?")
_ID_WORDS = {"id", "ids", "uuid", "guid", "rowid", "pk"}
_COUNTERS = {"index", "idx", "row", "rownames", "row names", "row number", "no", "nr", "#", "key"}


@dataclass(frozen=True)
class TextColumn:
    name: str
    style: NumberStyle
    # Why it is no feature unless the user names it. None for a column of numbers.
    left_out: str | None = None
    # A cell such as 1,234, if nothing shows which of its two values is meant.
    ambiguous: str | None = None
    # Whether it has neither a name nor a value, as after a delimiter at the end of each line.
    is_void: bool = False
    # Whether the sample has only empty cells and numbers that Spark's own parser reads alike.
    is_plain: bool = False
    # Whether its own cells show a decimal or a thousands sign.
    has_fractions: bool = False
    # The signs with which a cell beyond the sample could still change the style.
    open_signs: str = ""
    # None where its cells were not looked at.
    has_few_levels: bool | None = None
    # How else the file might be read, should a cell turn out to be no number.
    advice: str = ""

    def check_unambiguous(self) -> None:
        if self.ambiguous is not None:
            low, high = sorted(s.value(self.ambiguous) for s in (numbers.POINT, numbers.COMMA))
            raise DataError(
                f"Column {self.name!r} has {self.ambiguous.strip()!r}, which could be {low:g} or "
                f"{high:g}. Give the decimal sign: --read-option decimal=. or decimal=,"
            )


def name_columns(header: Row | None, body: Sequence[Row], width: int) -> list[str]:
    """Distinct names, with an empty one wherever the header has none."""
    regular = [row for row in body[:200] if len(row) == width] or [[""] * width]
    cells = [] if header is None else aligned(header, regular)[:width]
    names = [" ".join(cell.strip(BLANKS).split()) for cell in cells]
    names += [""] * (width - len(names))
    taken, seen = {fold(name) for name in names}, set[str]()
    for column, name in enumerate(names):
        if name and fold(name) in seen:
            numbered = (f"{name}_{number}" for number in count(2))
            names[column] = next(one for one in numbered if fold(one) not in taken | seen)
        seen.add(fold(names[column]))
    return names


def describe_columns(
    names: Sequence[str],
    body: Sequence[Row],
    hints: Hints,
    delimiter: str | None,
    later: Mapping[str, list[str]] = MappingProxyType({}),
) -> list[TextColumn]:
    """`later` has cells from beyond the sample, by the folded name of their column."""
    has_header, given, names = any(names), names, _with_unnamed(names)
    regular = [row for row in body if len(row) == len(names)]
    # Spread over the sample, as a file is often sorted.
    judged = regular[:: 1 + len(regular) // max(50, _JUDGED_CELLS // len(names))]
    missing = NumberStyle(missing=hints.missing).is_missing

    def cells_of(column: int, rows: list[Row], more: Sequence[str] = ()) -> list[str]:
        own = [*(row[column] for row in rows), *more]
        return list(filterfalse(missing, numbers.without_status(own) if hints.flags else own))

    def all_cells(column: int) -> list[str]:
        return cells_of(column, regular, later.get(fold(names[column]), []))

    cells = [cells_of(column, judged) or all_cells(column) for column in range(len(names))]
    reasons = [_why_not_numbers(own) for own in cells]
    evidence = [Evidence.of(own) for own in cells]
    for column in (n for n, one in enumerate(evidence) if one.open_signs and not reasons[n]):
        evidence[column] = Evidence.of(all_cells(column))
    counted = [one for one, reason in zip(evidence, reasons, strict=True) if reason is None]
    overall = Evidence(sum(one.points for one in counted), sum(one.commas for one in counted))

    columns = []
    for number, (name, reason) in enumerate(zip(names, reasons, strict=True)):
        style, ambiguous = _style(evidence[number], overall, hints, delimiter)
        open_signs = "" if reason or hints.decimal else evidence[number].open_signs
        if number == 0 and not given[0] and has_header and cells[0]:
            reason = "an unnamed index"
        elif reason is None:
            values = map(style.value, filter(style.is_number, cells[number][:1000]))
            reason = why_an_id(name, values)
        is_void = not (given[number] or cells[number] or any(r[number].strip() for r in regular))
        has_fractions = reason is None and evidence[number] != Evidence()
        is_plain = style.decimal == "." and hints.missing is None and not hints.flags
        is_plain = is_plain and all(_PLAIN.fullmatch(row[number]) for row in judged)
        traits = is_void, is_plain, has_fractions, open_signs, has_few_levels(cells[number])
        columns.append(TextColumn(name, style, reason, ambiguous, *traits))
    return columns


def united_columns(columns: Iterable[TextColumn]) -> dict[str, TextColumn]:
    """Of several files, by folded name. Each is judged by the first in which it holds anything."""
    united: dict[str, TextColumn] = {}
    for column in columns:
        known = united.setdefault(fold(column.name), column)
        if known.left_out == EMPTY:
            united[fold(column.name)] = replace(column, name=known.name)
    return united


def vector_places(columns: Sequence[TextColumn]) -> list[int]:
    return [number for number, column in enumerate(columns) if column.left_out == VECTORS]


def _with_unnamed(names: Sequence[str]) -> list[str]:
    taken, filled = {fold(name) for name in names}, []
    for number, own in enumerate(names):
        name = own or f"_c{number}"
        while not own and name in taken:
            name = f"_{name}"
        filled.append(name)
    return filled


def has_few_levels(values: Sequence[Hashable]) -> bool:
    return 0 < len(set(values)) <= min(_FEW_LEVELS, max(2, 0.6 * len(values)))


def may_be_an_id(name: str) -> bool:
    words = re.sub(r"([a-z])([A-Z])", r"\1 \2", name).lower()
    parts = re.findall(r"[^\W_]+|#", words) or [""]
    return bool({parts[0], parts[-1]} & _ID_WORDS) or _is_counter(name)


def why_an_id(name: str, values: Iterable[float]) -> str | None:
    """By name and values together. A measure may well be whole and distinct."""
    if not may_be_an_id(name):
        return None
    counts = Counter(values)
    repeats = _is_counter(name) and counts.total() > len(counts)
    return "an id" if not repeats and all(float(one).is_integer() for one in counts) else None


def _is_counter(name: str) -> bool:
    plain = " ".join(re.findall(r"[^\W_]+|#", name.lower()))
    return (
        plain in _COUNTERS
        or re.fullmatch(r"unnamed \d+( \d+)?|(index )?level \d+", plain) is not None
    )


def _why_not_numbers(cells: list[str]) -> str | None:
    if not cells:
        return EMPTY
    texts = [cell for cell in cells if not numbers.looks_numeric(cell)]
    if 2 * len(texts) > len(cells):
        if 2 * sum(map(looks_like_vector, texts)) > len(texts):
            return VECTORS
        if all(map(numbers.has_status, texts)):
            return f"text, such as {min(texts).strip()!r}. {numbers.STATUS_ADVICE}"
        return f"text, such as {texts[0].strip()[:30]!r}"
    cells = list(map(numbers.plain, cells))
    if not texts and all(cell.strip().isdecimal() for cell in cells):
        padded = next(
            (cell.strip() for cell in cells if _LEADING_ZERO.fullmatch(cell.strip())), None
        )
        return padded and f"a code with leading zeros, such as {padded!r}"
    return None


def _style(
    own: Evidence, overall: Evidence, hints: Hints, delimiter: str | None
) -> tuple[NumberStyle, str | None]:
    """A column's style, and a cell that leaves it in doubt."""
    by_thousands = {",": ".", ".": ","}.get(hints.thousands or "")
    decimal = hints.decimal or by_thousands or own.decimal or overall.decimal
    ambiguous = None
    if decimal is None and own.doubtful is not None:
        # Those who write decimal commas part their cells with semicolons.
        has_comma = "," in own.doubtful
        decimal = "," if has_comma and delimiter == ";" else "."
        settled = delimiter in (",", ";") if has_comma else delimiter != ";"
        ambiguous = None if settled else own.doubtful
    # With no sign of a style, a later thousands sign must be reported and not guessed at.
    thousands = numbers.SAFE_GROUPS
    if hints.thousands is not None:
        thousands = numbers.grouping(hints.thousands)
    elif decimal == ".":
        thousands += ","
    elif decimal == "," and (own.grouped_by_points or hints.decimal):
        thousands += "."
    decimal = decimal or ("," if delimiter == ";" else ".")
    return NumberStyle(decimal, thousands, hints.missing, bool(hints.flags)), ambiguous
