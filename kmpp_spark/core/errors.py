"""What the package raises and warns.

A message names an option in backticks, as `maxIter` or `handleInvalid=skip`. The command line
rewrites those as its own flags.
"""

import sys
import warnings
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from numbers import Integral
from types import MappingProxyType

_LIBRARIES = ("kmpp_spark.", "pyspark.", "contextlib")


class KmppError(ValueError):
    """A fault that the caller can mend. Running the same thing again will not help."""


class ParamError(KmppError):
    """A param, a flag or a setting is wrong."""


class DataError(KmppError):
    """The rows cannot be clustered or labelled."""


class BadRowsError(DataError):
    """Some rows cannot be used, and `handleInvalid` could get past them."""

    # For each fault, what holds it, its cause and the rows. Empty if not all rows were looked at.
    causes: Mapping[tuple[str, str], int] = MappingProxyType({})


class ModelError(KmppError):
    """A saved model is missing, damaged or of a newer format, or lacks what a call needs."""


class KmppWarning(UserWarning):
    """Every warning of the package is one of these."""


class AdviceWarning(KmppWarning):
    """The result is what was asked for, but may be of no use. It is listed, and never issued."""


class DriftWarning(KmppWarning):
    """Some rows are unlike those that the model has seen. It is listed, and never issued."""


class FewerClustersWarning(KmppWarning):
    """The fit found fewer clusters than were asked for."""


class MemoryWarning(KmppWarning):
    """Spark seems to have too little memory for the model, or refuses to keep the rows."""


class PreviousModelWarning(KmppWarning):
    """The fit is so unlike that of `previousModel` that the ids may lose their meaning."""


class RepeatedBatchWarning(KmppWarning):
    """An update was left out, as its `batchId` is that of an earlier one than the latest."""


class SizeLimitWarning(KmppWarning):
    """Some clusters of the fit are beyond the limits on their size."""


class UnseenLevelWarning(KmppWarning):
    """Some rows have a value of a category that the fit never saw."""


class UnusedParamWarning(KmppWarning):
    """A param was set that the chosen method has no use for."""


def issue(warning: KmppWarning) -> None:
    """Through Python's warnings, at the line of the caller's own program."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        level, frame = level + 1, frame.f_back
    warnings.warn(warning, stacklevel=level)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing if none is near."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def check_count(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ParamError(f"`{name}` must be a whole number of at least 1, not {value!r}.")
    return int(value)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
