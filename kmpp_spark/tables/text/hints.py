"""What the user has said about a text table or a workbook, with --read-option."""

import codecs
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from kmpp_spark.core.errors import ParamError, suggestion

# As a delimiter, a space stands for any run of spaces and tabs.
SPACES = " "
_NAMED_CHARACTERS = {"tab": "\t", "\\t": "\t", "space": SPACES, "whitespace": SPACES}
# The names that Spark and pandas have for the same things.
_SYNONYMS = {
    "sep": "delimiter",
    "charset": "encoding",
    "nullvalue": "missing",
    "na_values": "missing",
    "skiprows": "skip",
    "quotechar": "quote",
    "sheet_name": "sheet",
}


def _character(text: str) -> str:
    text = _NAMED_CHARACTERS.get(text.lower(), text)
    if len(text) != 1 or text in "\r\n":
        raise ValueError("one character, 'tab' or 'space'")
    return text


def _optional_character(text: str) -> str:
    return text and _character(text)


def _one_of(*signs: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if (sign := _NAMED_CHARACTERS.get(text.lower(), text)) not in signs:
            raise ValueError(f"one of {', '.join(map(repr, signs))}")
        return sign

    return parse


def _truth(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ValueError("true or false")
    return text.lower() == "true"


def _count(text: str) -> int:
    if not text.isdecimal():
        raise ValueError("a number of rows")
    return int(text)


def _encoding(text: str) -> str:
    try:
        "a".encode(text)
    except LookupError:
        raise ValueError("the name of an encoding, such as utf-8 or windows-1252") from None
    return codecs.lookup(text).name


def _option(parse: Callable[[str], Any], only: str | None = None) -> Any:
    return field(default=None, metadata={"parse": parse, "only": only})


@dataclass(frozen=True)
class Hints:
    """None leaves a thing to detection."""

    delimiter: str | None = _option(_character, "text")
    header: bool | None = _option(_truth)
    skip: int | None = _option(_count)
    encoding: str | None = _option(_encoding, "text")
    decimal: str | None = _option(_one_of(".", ","))
    thousands: str | None = _option(_one_of(",", ".", " ", "'", ""))
    missing: str | None = _option(str)
    flags: bool | None = _option(_truth)
    quote: str | None = _option(_optional_character, "text")
    escape: str | None = _option(_character, "text")
    comment: str | None = _option(_optional_character, "text")
    multiline: bool | None = _option(_truth, "text")
    sheet: str | None = _option(str, "workbook")

    @classmethod
    def parse(cls, options: Mapping[str, str], for_workbook: bool) -> "Hints":
        kinds = (None, "workbook" if for_workbook else "text")
        known = {f.name: f.metadata["parse"] for f in fields(cls) if f.metadata["only"] in kinds}
        values = {}
        for key, text in options.items():
            name = _SYNONYMS.get(key.lower(), key.lower())
            if name not in known:
                raise ParamError(
                    f"--read-option {key} does not apply to this input.{suggestion(name, known)} "
                    f"Its options are {', '.join(known)}."
                )
            try:
                values[name] = known[name](text)
            except ValueError as error:
                raise ParamError(f"--read-option {key} must be {error}, not {text!r}.") from None
        hints = cls(**values)
        if hints.decimal and hints.decimal == hints.thousands:
            raise ParamError("--read-option decimal and thousands cannot be the same sign.")
        return hints
