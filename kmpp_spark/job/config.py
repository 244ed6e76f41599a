"""Reads a TOML config, whose keys are the flags' names."""

import re
import sys
from datetime import date
from pathlib import Path
from typing import Any

from kmpp_spark.core.errors import DataError, ParamError, suggestion
from kmpp_spark.core.settings import Option
from kmpp_spark.job.options import COMMANDS, options_of
from kmpp_spark.tables.files.encodings import decode
from kmpp_spark.tables.files.samples import Sample

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_KINDS = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "a string",
    list: "a list of names",
    dict: "a table of keys and values",
}
# Text that is copied from a web page has these, which TOML refuses. A string keeps its own.
_NO_BREAK_SPACE = re.compile(
    r"""(#.*|"{3}(?s:.*?)"{3}|'{3}(?s:.*?)'{3}|"(?:\\.|[^"\\])*"|'[^']*')|\u00a0"""
)


def read_config(path: str, command: str) -> tuple[dict[str, Any], list[str]]:
    """Values by option name, and the keys that are only for other commands."""
    by_flag = {option.flag: (name, option) for name, option in options_of(command).items()}
    all_flags = {
        option.flag for other in (*COMMANDS, "export") for option in options_of(other).values()
    }
    values, unused = {}, []
    for key, value in _parse(path).items():
        flag = key.lower().replace("_", "-")
        if flag.removeprefix("no-") in all_flags - {flag} and isinstance(value, bool):
            flag, value = flag.removeprefix("no-"), not value
        if flag not in all_flags:
            raise ParamError(f"{path} has the unknown key {key!r}.{suggestion(flag, all_flags)}")
        if flag not in by_flag:
            unused.append(key)
            continue
        name, option = by_flag[flag]
        if name in values:
            raise ParamError(f"{path} sets {flag} twice.")
        if command == "sweep" and name == "k":
            values[name] = ",".join(map(str, value)) if isinstance(value, list) else str(value)
        elif name == "batch_id" and isinstance(value, int | date) and not isinstance(value, bool):
            values[name] = str(value)
        elif (converted := _convert(option, value)) is not None:
            values[name] = converted
        else:
            raise ParamError(f"In {path}, {key} must be {_KINDS[option.kind]}, not {value!r}.")
    return values, unused


def _parse(path: str) -> dict[str, Any]:
    try:
        text = decode(Sample(Path(path).read_bytes(), is_whole=True), None, path).text
        text = _NO_BREAK_SPACE.sub(lambda found: found[1] or " ", re.sub(r"\r\n?", "\n", text))
        return tomllib.loads(text)
    except OSError as error:
        raise ParamError(f"The config {path} cannot be read: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, DataError) as error:
        raise ParamError(f"The config {path} is not valid TOML: {error}") from None


def _convert(option: Option, value: Any) -> Any:
    """The value as its flag would give it, or None if it is of another type."""
    if option.kind in (list, dict):
        if option.kind is dict and isinstance(value, dict):
            return _pairs(value, "")
        entries = [value] if isinstance(value, str) else value
        is_valid = isinstance(entries, list) and all(isinstance(one, str) for one in entries)
        return entries if is_valid else None
    if option.kind is float and type(value) is int:
        return float(value)
    return value if type(value) is option.kind else None


def _pairs(table: dict[str, Any], prefix: str) -> list[str]:
    """TOML takes the dots in spark.driver.memory for nested tables."""
    pairs = []
    for key, value in table.items():
        if isinstance(value, dict):
            pairs += _pairs(value, f"{prefix}{key}.")
        else:
            pairs.append(
                f"{prefix}{key}={str(value).lower() if isinstance(value, bool) else value}"
            )
    return pairs
