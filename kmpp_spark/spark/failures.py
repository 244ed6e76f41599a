"""Turns the Spark failures that a user can mend into one clear message."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from kmpp_spark.core.errors import DataError, KmppError, ParamError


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
    if found := re.search(r"kmpp_spark\.core\.errors\.DataError: (.+)", trace):
        return DataError(found[1])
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


def _missing_on_executors(module: str) -> ParamError:
    remedy = "Ship it with --py-files or install it" if module == "kmpp_spark" else "Install it"
    return ParamError(
        f"The executors' Python has no module {module!r}. {remedy} on every executor, or set "
        "PYSPARK_PYTHON to a Python that has it."
    )
