"""Options for a local JVM whose input is so small that starting is most of its work."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from kmpp_spark.arrow.files import ArrowFiles, local_path
from kmpp_spark.core.errors import KmppError
from kmpp_spark.job.options import TABLE_PREFIX
from kmpp_spark.tables.files.listing import InputFile, list_input
from kmpp_spark.tables.files.samples import codec_suffix

# On CSV, the optimizing compiler has paid for itself at about twice this size.
SMALL_BYTES = 8 << 20
_USUAL_COMPRESSION = 4
_SHORT_RUN = (
    # The optimizing compiler takes a core for code that a short run has finished with by then.
    "-XX:TieredStopAtLevel=1",
    # The line above would shrink this to a size that Spark can fill.
    "-XX:ReservedCodeCacheSize=240m",
    # Makes the serial collector the default. With UseSerialGC, a JVM whose user has chosen
    # another would refuse to start.
    "-XX:+NeverActAsServerClassMachine",
    # Otherwise loading Spark's classes sets off one full collection after another.
    "-XX:MetaspaceSize=256m",
)
# Spark puts these before the options in its settings, and the last word wins. A setting of ours
# would replace the user's whole list.
_VARIABLE = "SPARK_SUBMIT_OPTS"


@contextmanager
def tuned_for(path: str) -> Iterator[None]:
    """A JVM that starts within this block suits the input at this path."""
    if not is_small(path):
        yield
        return
    before = os.environ.get(_VARIABLE)
    os.environ[_VARIABLE] = " ".join([*_SHORT_RUN, before or ""])
    try:
        yield
    finally:
        if before is None:
            del os.environ[_VARIABLE]
        else:
            os.environ[_VARIABLE] = before


def is_small(path: str) -> bool:
    """False also where only Spark can tell. The job's own listing may need the JVM first."""
    if path.startswith(TABLE_PREFIX) or local_path(path) is None:
        return False
    try:
        return are_small(list_input(ArrowFiles(), path).files)
    except (KmppError, OSError):
        return False


def are_small(files: list[InputFile]) -> bool:
    sizes = (file.size * (_USUAL_COMPRESSION if codec_suffix(file.name) else 1) for file in files)
    return sum(sizes) <= SMALL_BYTES
