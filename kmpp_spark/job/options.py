"""The job's options, each declared once. Flags, config keys and the reference follow from these."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.settings import OPTIONS, Option
from kmpp_spark.sql import DIALECTS
from kmpp_spark.tables.files.table_folders import VERSIONED_FORMATS
from kmpp_spark.tables.formats.recognition import FORMATS

# Those that read rows. `export` has options of its own.
COMMANDS = ("fit", "predict", "sweep", "update")
FITTING, WITH_A_MODEL = ("fit", "sweep"), ("predict", "update")
TABLE_PREFIX = "table:"


def _option(flag: str, kind: type, default: Any, help: str, on: Any = COMMANDS, **more: Any) -> Any:
    metadata = {"option": Option(flag, kind, default, help, **more), "on": on}
    return field(default_factory=lambda: default, metadata=metadata)


@dataclass(frozen=True)
class Job:
    """What a command is asked to do, apart from the settings of the fit."""

    command: str
    input: str = _option(
        "input", str, None, "A file, a folder, a glob, or table:NAME for a catalog table."
    )
    output: str = _option("output", str, None, "The folder for the result.")
    assignments_table: str | None = _option(
        "assignments-table", str, None, "Also write the assignments to this catalog table."
    )
    assignments_format: str = _option(
        "assignments-format",
        str,
        "parquet",
        "csv writes one assignments.csv that a spreadsheet opens.",
        choices=("parquet", "csv"),
    )
    partition_by_cluster: bool = _option(
        "partition-by-cluster",
        bool,
        False,
        "Write a folder assignments/cluster=N for each cluster.",
    )
    nearest: int | None = _option(
        "nearest", int, None, "Add each row's so many nearest centers to the assignments."
    )
    anomaly: bool = _option(
        "anomaly", bool, False, "Add each row's anomaly score, from 0 to 1, to the assignments."
    )
    confidence: bool = _option(
        "confidence",
        bool,
        False,
        "Add each row's confidence to the assignments: 0 between two centers, and 1 on one.",
    )
    model: str = _option(
        "model",
        str,
        None,
        "The output folder of a fit or an update, or a saved model.",
        on=WITH_A_MODEL,
    )
    decay: float = _option(
        "decay",
        float,
        1.0,
        "The weight that the model's earlier rows keep, from 0 to 1.",
        on=("update",),
    )
    batch_id: str | None = _option(
        "batch-id",
        str,
        None,
        "Names these rows, so that a retry does not count them twice. By default they are known "
        "by their files, or their table's version.",
        on=("update",),
    )
    fail_on_drift: bool = _option(
        "fail-on-drift",
        bool,
        False,
        "Exit 4, after publishing, if the rows have drifted from the model's.",
        on=WITH_A_MODEL,
    )
    features: tuple[str, ...] = _option(
        "features",
        list,
        (),
        "The columns to use, as a,b,c. A fit takes by default the one vector or array column, "
        "or else every numeric column that is not an id. predict and update take the model's.",
    )
    categorical: tuple[str, ...] = _option(
        "categorical",
        list,
        (),
        "Columns whose values are levels, as a,b. They join the features. To use them alone, name "
        "them in --features too. predict and update take the model's.",
    )
    group_by: tuple[str, ...] = _option(
        "group-by",
        list,
        (),
        "Fit each combination of these columns' values by itself, as a,b.",
        on=("fit",),
    )
    log: tuple[str, ...] = _option(
        "log",
        list,
        (),
        "Features that become sign(x) · log(1 + |x|) first, as a,b. For amounts with heavy tails.",
        on=FITTING,
    )
    feature_weight: Mapping[str, str] = _option(
        "feature-weight",
        dict,
        {},
        "Multiply a feature's part of a squared distance, as a=2. Repeatable.",
        on=FITTING,
    )
    stability: int | None = _option(
        "stability",
        int,
        None,
        "Also score each k by how well its fits on so many resamples agree.",
        on=("sweep",),
    )
    exclude: tuple[str, ...] = _option("exclude", list, (), "Columns to leave out.", on=FITTING)
    weight: str | None = _option("weight", str, None, "A column of row weights.")
    where: str | None = _option(
        "where", str, None, "Take only the rows that meet this SQL condition."
    )
    format: str | None = _option(
        "format",
        str,
        None,
        "The input's format. It is detected by default.",
        choices=(*FORMATS, *VERSIONED_FORMATS),
    )
    read_option: Mapping[str, str] = _option(
        "read-option", dict, {}, "How to read the input, where detection cannot tell. Repeatable."
    )
    previous: str | None = _option(
        "previous", str, None, "Start from this earlier run, and keep its cluster ids.", on=("fit",)
    )
    overwrite: bool = _option("overwrite", bool, False, "Replace an earlier, different result.")
    report: bool = _option(
        "report",
        bool,
        True,
        "Write report.html, which shows some rows of the data.",
        on=(*FITTING, "update"),
    )
    master: str | None = _option(
        "master",
        str,
        None,
        "A Spark master, or sc://host:port for Spark Connect. By default it is what spark-submit "
        "gave, or else a local Spark.",
    )
    conf: Mapping[str, str] = _option("conf", dict, {}, "A Spark setting. Repeatable.")
    json: bool = _option("json", bool, False, "Print the summary in place of the table.")
    quiet: bool = _option("quiet", bool, False, "Print only warnings, errors and the result.")
    verbose: bool = _option("verbose", bool, False, "Show Spark's log, and the trace of a failure.")

    def __post_init__(self) -> None:
        if self.nearest is not None and self.nearest < 1:
            raise ParamError(f"--nearest must be at least 1, not {self.nearest}.")
        if not 0 <= self.decay <= 1:
            raise ParamError(f"--decay must be a number from 0 to 1, not {self.decay}.")
        for name, weight in self.feature_weight.items():
            if re.search(r"=[\d.]+,", name):
                raise ParamError("--feature-weight takes one feature. Repeat it for each other.")
            try:
                float(weight)
            except ValueError:
                raise ParamError(
                    f"--feature-weight needs a number for {name!r}, not {weight!r}."
                ) from None
        if self.batch_id == "":
            raise ParamError("--batch-id is empty.")
        if self.writes_csv and self.partition_by_cluster:
            raise ParamError("--partition-by-cluster needs Parquet, as the CSV is one file.")
        if self.writes_csv and self.assignments_table is not None:
            raise ParamError(
                "--assignments-table is made from Parquet assignments, not from a CSV."
            )

    @property
    def feature_weights(self) -> dict[str, float]:
        return {name: float(weight) for name, weight in self.feature_weight.items()}

    @property
    def writes_csv(self) -> bool:
        return self.assignments_format == "csv"

    @property
    def input_table(self) -> str | None:
        """The input's name in a catalog, unless it is a path."""
        is_table = self.input.startswith(TABLE_PREFIX)
        return self.input.removeprefix(TABLE_PREFIX) if is_table else None


@dataclass(frozen=True)
class Export:
    model: str = _option(
        "model", str, None, "The output folder of a fit or an update, or a saved model."
    )
    table: str = _option("table", str, None, "The table or view that the query reads.")
    dialect: str = _option(
        "dialect", str, "spark", "The database that is to run it.", choices=DIALECTS
    )


def options_of(command: str) -> dict[str, Option]:
    """By the name of the field in `Job`, `Settings` or `Export`."""
    if command == "export":
        return {entry.name: entry.metadata["option"] for entry in fields(Export)}
    own = {
        entry.name: entry.metadata["option"]
        for entry in fields(Job)
        if command in entry.metadata.get("on", ())
    }
    return own | (OPTIONS if command in FITTING else {"handle_invalid": OPTIONS["handle_invalid"]})
