"""Turns the Spark failures that a user can mend into one clear message."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

from kmpp_spark.core.errors import DataError, KmppError, ParamError

# Begins the message of a DataError in the text of a failed job.
DATA_ERROR_MARK = f"{DataError.__module__}.{DataError.__name__}: "
_DAMAGE = re.compile(
    r"is not a Parquet file|CANNOT_READ_FILE_FOOTER|Could not read footer|Malformed ORC file"
    r"|ParquetDecodingException|can not read class org\.apache\.parquet|Not a valid ORC file"
    r"|Unexpected end of input stream|not a gzip file|unexpected end of stream"
)


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except KmppError:
        raise
    except Exception as error:
        if clear := explanation(str(error)):
            raise clear from None
        raise


def explanation(trace: str) -> KmppError | None:
    """What a Spark error's text means, if it is a known fault."""
    if found := re.search(f"{re.escape(DATA_ERROR_MARK)}(.+)", trace):
        return DataError(found[1])
    if _DAMAGE.search(trace):
        named = re.search(r"\w+:/[^\s;,]*/([^\s;,/]*\w)", trace)
        which = f"The input file {unquote(named[1])}" if named else "An input file"
        return DataError(f"{which} is cut short or damaged, or is not of its format.")
    if "Length of parsed input" in trace:
        return DataError("The input has a cell that is longer than the limit for a line.")
    if "parseLibSVMRecord" in trace:
        return DataError(f"The input is not valid LIBSVM: {root_cause(trace)}")
    if "CANNOT_MERGE_SCHEMAS" in trace:
        return DataError(f"The input's files disagree on a column's type: {root_cause(trace)}")
    if found := re.search(
        r"No module named '(\w+)|\b(PyArrow|Pandas|NumPy) >= [\d.]+ must be installed", trace
    ):
        return _missing_on_executors((found[1] or found[2]).lower())
    if found := re.search(r"Python in worker has different version.*?driver:? [\d.]+\d", trace):
        return ParamError(f"{found[0]}. Set PYSPARK_PYTHON to a Python of the driver's version.")
    if "is bigger than spark.driver.maxResultSize" in trace:
        return ParamError(
            "A result is larger than spark.driver.maxResultSize. Raise that to at least "
            "16 bytes × k × the number of features."
        )
    return None


def root_cause(error: BaseException | str) -> str:
    """The one line of a Python or Java trace that says most, as a sentence."""
    text = str(error).strip() or type(error).__name__
    causes = re.findall(r"^(?:Caused by: |: )?[\w.$]*(?:Error|Exception): (.+)", text, re.MULTILINE)
    line = (causes[-1] if causes else text.splitlines()[0]).partition("SQLSTATE")[0]
    return line[:400].strip().rstrip(".") + "."


def _missing_on_executors(module: str) -> ParamError:
    remedy = "Ship it with --py-files or install it" if module == "kmpp_spark" else "Install it"
    return ParamError(
        f"The executors' Python has no module {module!r}. {remedy} on every executor, or set "
        "PYSPARK_PYTHON to a Python that has it."
    )
