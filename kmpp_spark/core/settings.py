"""The options of a fit, each declared once. Params, flags and config keys are made from these."""

from dataclasses import dataclass, field, fields
from math import isfinite
from typing import Any

from kmpp_spark.core.errors import ParamError, suggestion
from kmpp_spark.core.seeding import SEEDINGS


@dataclass(frozen=True)
class Option:
    flag: str
    kind: type
    default: Any
    help: str
    least: float | None = None
    choices: tuple[str, ...] = ()


def _option(flag: str, kind: type, default: Any, help: str, **limits: Any) -> Any:
    return field(default=default, metadata={"option": Option(flag, kind, default, help, **limits)})


@dataclass(frozen=True)
class Settings:
    """A checked set of options."""

    k: int = _option("k", int, 2, "The number of clusters.", least=1)
    seed: int = _option("seed", int, 0, "The random seed.")
    init_mode: str = _option(
        "init", str, "k-means++", "How the first centers are chosen.", choices=tuple(SEEDINGS)
    )
    init_steps: int = _option("init-steps", int, 2, "The rounds of k-means|| seeding.", least=1)
    max_iter: int = _option(
        "max-iter", int, 20, "The most Lloyd steps on all rows. 0 gives the seeds alone.", least=0
    )
    tol: float = _option(
        "tol",
        float,
        1e-4,
        "Stop once moving the centers again would save less than this share of the cost.",
        least=0,
    )
    distance_measure: str = _option(
        "distance", str, "euclidean", "How rows are compared.", choices=("euclidean", "cosine")
    )
    standardize: bool = _option(
        "standardize",
        bool,
        False,
        "Scale each feature to unit variance. Centers are reported in the input's units.",
    )
    handle_invalid: str = _option(
        "on-invalid",
        str,
        "error",
        "What a bad row does: stop the run, be skipped, or have its missing values filled with "
        "the column's mean.",
        choices=("error", "skip", "mean"),
    )
    local_search: bool = _option(
        "local-search",
        bool,
        True,
        "Improve the seeds on the driver before the Lloyd steps. Without it, the textbook "
        "algorithm runs, all on the executors.",
    )
    sample_size: int | None = _option(
        "sample-size",
        int,
        None,
        "The most rows that the driver holds for the search. By default it follows from k, the "
        "width and the driver's memory.",
        least=1,
    )
    restarts: int = _option(
        "restarts", int, 1, "Independent runs that share their passes. The cheapest wins.", least=1
    )
    layout_independent: bool = _option(
        "layout-independent",
        bool,
        False,
        "Make the result depend on the rows and the seed alone, not on their order or "
        "partitions. Costs one shuffle.",
    )

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            _check(param_name(name), option, getattr(self, name))

    @property
    def spherical(self) -> bool:
        return self.distance_measure == "cosine"


OPTIONS: dict[str, Option] = {entry.name: entry.metadata["option"] for entry in fields(Settings)}


def param_name(name: str) -> str:
    """The spelling of an option in Python and in messages: max_iter is maxIter."""
    first, *others = name.split("_")
    return first + "".join(word.capitalize() for word in others)


def _check(name: str, option: Option, value: Any) -> None:
    if value is None and option.default is None:
        return
    if option.choices and value not in option.choices:
        raise ParamError(
            f"`{name}` must be one of {', '.join(option.choices)}, not {value!r}."
            + suggestion(str(value), option.choices)
        )
    if option.kind is float and not isfinite(value):
        raise ParamError(f"`{name}` must be a finite number, not {value}.")
    if option.least is not None and value < option.least:
        raise ParamError(f"`{name}` must be at least {option.least}, not {value}.")
