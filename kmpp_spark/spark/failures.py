"""Turns the Spark failures that a user can mend into one clear message.

A failure is known by the exception types and Spark's error classes in its chain of causes. A
message may quote the user's data, so it counts only from its first word, and only where a library
has no type of its own for the fault.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from urllib.parse import unquote

from kmpp_spark.arrow.block_files import LostRowsError
from kmpp_spark.core.errors import BadRowsError, DataError, KmppError, ParamError

# Python, the JVM and Spark Connect each put something else before a cause.
_CAUSE = re.compile(
    r"(?m)(?:^|^Caused by: |^: |^\(|executor [\w-]+\): )"
    r"(?P<type>(?:[\w$]+\.)*[\w$]*(?:Error|Exception))(?:[:)] |$)"
    r"(?:\[(?P<error_class>[A-Z_][A-Z_.\d]+)\] )?(?P<message>.*)"
)
_DAMAGE_TYPES = ("ParquetDecodingException", "FileFormatException", "ZipException")
_DAMAGE_OPENINGS = re.compile(
    r"\w+:/.* is not a Parquet file|Could not read footer|can not read class org\.apache\.parquet"
    r"|Unexpected end of input stream|not a gzip file|unexpected end of stream"
)


class SurpriseError(DataError):
    """A row is unlike the sample from which the reading of its file was planned."""


_OWN_TYPES = {
    kind.__name__: kind
    for kind in (ParamError, DataError, BadRowsError, SurpriseError, LostRowsError)
}


@dataclass(frozen=True)
class _Cause:
    # Without its package.
    type: str
    error_class: str
    message: str


def mark(kind: type[DataError]) -> str:
    """SQL that fails with this before its message is understood to have raised that type."""
    return f"\n{kind.__module__}.{kind.__name__}: "


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except KmppError:
        raise
    except Exception as error:
        if clear := explanation(error):
            raise clear from None
        raise


def error_classes(error: BaseException | str) -> set[str]:
    """Each class, and each part of one such as FAILED_READ_FILE.NO_HINT."""
    return {part for cause in _causes(error) for part in cause.error_class.split(".") if part}


def is_missing_file(error: BaseException) -> bool:
    types = [cause.type for cause in _causes(error)]
    is_named = any(name.endswith("FileNotFoundException") for name in types)
    return is_named or "FILE_NOT_EXIST" in error_classes(error)


def explanation(error: BaseException | str) -> KmppError | None:
    """What a Spark error means, if it is a known fault."""
    causes, classes = _causes(error), error_classes(error)
    for cause in causes:
        if cause.type in _OWN_TYPES:
            return _OWN_TYPES[cause.type](cause.message)
    if "CANNOT_READ_FILE_FOOTER" in classes or any(map(_is_damage, causes)):
        named = re.search(r"\w+:/[^\s;,]*/([^\s;,/]*\w)", str(error))
        which = f"The input file {unquote(named[1])}" if named else "An input file"
        return DataError(f"{which} is cut short or damaged, or is not of its format.")
    if (
        re.search(r"(?m)^\s+status = StatusCode\.RESOURCE_EXHAUSTED$", str(error))
        and not causes[1:]
    ):
        return ParamError(
            "The centers do not fit a message of Spark Connect, which takes 128 MB by default. "
            "Lower `k` or `restarts`, use fewer features, or run with spark-submit."
        )
    if "MALFORMED_RECORD_IN_PARSING" in classes:
        return SurpriseError(f"The input has a malformed row: {root_cause(error)}")
    if re.search(r"(?m)^\s+at org\.apache\.spark\.\S*parseLibSVMRecord", str(error)):
        return DataError(f"The input is not valid LIBSVM: {root_cause(error)}")
    return next(filter(None, map(_by_opening, causes)), None)


def root_cause(error: BaseException | str) -> str:
    """The one line of a Python or Java trace that says most, as a sentence."""
    text = str(error).strip() or type(error).__name__
    causes = re.findall(r"^(?:Caused by: |: )?[\w.$]*(?:Error|Exception): (.+)", text, re.MULTILINE)
    line = (causes[-1] if causes else text.splitlines()[0]).partition("SQLSTATE")[0]
    return line[:400].strip().rstrip(".") + "."


def _causes(error: BaseException | str) -> list[_Cause]:
    trace = error if isinstance(error, str) else f"{type(error).__name__}: {error}"
    return [
        _Cause(found["type"].rpartition(".")[2], found["error_class"] or "", found["message"])
        for line in trace.splitlines()
        # A failed job's line holds its task's failure too.
        for part in re.split(r"(?<=most recent failure): ", line, maxsplit=1)
        if (found := _CAUSE.search(part))
    ]


def _is_damage(cause: _Cause) -> bool:
    return cause.type in _DAMAGE_TYPES or _DAMAGE_OPENINGS.match(cause.message) is not None


def _by_opening(cause: _Cause) -> KmppError | None:
    if cause.type == "TextParsingException" and cause.message.startswith("Length of parsed input"):
        return DataError("The input has a cell that is longer than the limit for a line.")
    if found := re.match(r"No module named '(\w+)", cause.message):
        return _missing_on_executors(found[1].lower())
    if re.match(r"(PyArrow|Pandas|NumPy) >= [\d.]+ must be installed", cause.message):
        return ParamError(f"For this PySpark, on the driver and every executor, {cause.message}")
    if found := re.match(
        r"Python in worker has different version.*?driver:? [\d.]+\d", cause.message
    ):
        return ParamError(f"{found[0]}. Set PYSPARK_PYTHON to a Python of the driver's version.")
    if re.match(r"(Job aborted due to stage failure: )?Total size .*maxResultSize", cause.message):
        return ParamError(
            "A result is larger than spark.driver.maxResultSize. Raise that to at least "
            "16 bytes × k × the number of features."
        )
    return None


def _missing_on_executors(module: str) -> ParamError:
    remedy = "Ship it with --py-files or install it" if module == "kmpp_spark" else "Install it"
    return ParamError(
        f"The executors' Python has no module {module!r}. {remedy} on every executor, or set "
        "PYSPARK_PYTHON to a Python that has it."
    )
