"""What one run of a command has at hand."""

from dataclasses import dataclass
from typing import Any

from kmpp_spark.job.console import Console
from kmpp_spark.job.input.source import Input
from kmpp_spark.job.options import Job
from kmpp_spark.job.output.folder import OutputFolder
from kmpp_spark.job.session.engine import Engine


@dataclass(frozen=True)
class Context:
    job: Job
    engine: Engine
    console: Console
    source: Input
    output: OutputFolder
    # All that bears on the result, and its hash if that is sure to give the same result again.
    options: dict[str, Any]
    fingerprint: str | None
