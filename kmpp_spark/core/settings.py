"""The options of a fit, each declared once. Params, flags and config keys are made from these."""

from dataclasses import dataclass, field, fields
from math import isfinite
from typing import Any

from kmpp_spark.core.distances.metrics import METRICS
from kmpp_spark.core.distances.space import POWERS
from kmpp_spark.core.errors import ParamError, suggestion
from kmpp_spark.core.limits import MOST_CLUSTERS
from kmpp_spark.core.refinement import centroid_estimation
from kmpp_spark.core.seeding import SEEDINGS, sample_delete

_DRAWS_BY_SQUARES = ("k-means||", "pair", "sample-delete")
SIZE_OPTIONS = ("min_cluster_size", "max_cluster_size", "max_imbalance")


@dataclass(frozen=True)
class Option:
    flag: str
    kind: type
    default: Any
    help: str
    least: float | None = None
    most: float | None = None
    choices: tuple[str, ...] = ()
    # The first release does not know it, but still opens the model. So what it changes about the
    # labels must be in the model's numbers, under a format that that release refuses.
    is_later: bool = False


def _option(flag: str, kind: type, default: Any, help: str, **limits: Any) -> Any:
    return field(default=default, metadata={"option": Option(flag, kind, default, help, **limits)})


@dataclass(frozen=True)
class Settings:
    """A checked set of options."""

    k: int = _option("k", int, 2, "The number of clusters.", least=1, most=MOST_CLUSTERS)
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
        "distance",
        str,
        "euclidean",
        "How rows are compared. Manhattan and Chebyshev distance are for k-center alone.",
        choices=("euclidean", "cosine", *METRICS),
    )
    objective: str = _option(
        "objective",
        str,
        "k-means",
        "What to minimise: the sum of squared distances, the sum of distances, or the largest.",
        choices=tuple(POWERS),
    )
    refinement: str = _option(
        "refinement",
        str,
        "lloyd",
        "How the centers move after the seeding and the search.",
        choices=("lloyd", "ball", "centroid-estimation"),
    )
    epsilon: float = _option(
        "epsilon",
        float,
        0.01,
        "The separation ε that sample-delete and centroid-estimation assume of the data.",
        least=1e-9,
        most=1,
    )
    omega: float = _option(
        "omega",
        float,
        0.5,
        "centroid-estimation aims for 1 + ω times the optimum. A smaller ω is far slower.",
        least=1e-9,
        most=2,
    )
    min_cluster_size: float | None = _option(
        "min-size",
        float,
        None,
        "The fewest rows in a cluster or, with a weight column, the least weight.",
        least=0,
        is_later=True,
    )
    max_cluster_size: float | None = _option(
        "max-size",
        float,
        None,
        "The most rows in a cluster or, with a weight column, the most weight.",
        least=0,
        is_later=True,
    )
    max_imbalance: float | None = _option(
        "max-imbalance",
        float,
        None,
        "No cluster holds more than this times the mean, rounded up to whole rows.",
        least=1,
        is_later=True,
    )
    trim: float = _option(
        "trim",
        float,
        0.0,
        "This share of the rows, the farthest, has no say in the centers. They still get a "
        "cluster. With a weight column, it is a share of the weight.",
        least=0,
        most=0.5,
        is_later=True,
    )
    standardize: bool = _option(
        "standardize",
        bool,
        False,
        "Scale each numeric feature to unit variance. Centers are reported in the input's units.",
    )
    category_weight: float = _option(
        "category-weight",
        float,
        1.0,
        "The squared distance between two rows that differ in one category.",
        least=1e-50,
        most=1e50,
        is_later=True,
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
        "Improve the seeds by a search on a sample, and take shortcuts in the steps. Without it, "
        "the textbook algorithm runs, all on the executors.",
    )
    search_effort: float = _option(
        "search-effort",
        float,
        1.0,
        "Trades time for cost. It scales the search's budget and sample, and how soon the steps "
        "stop: 0.1 gives a quick fit, and 10 the lowest cost.",
        least=0.01,
        most=1000,
        is_later=True,
    )
    sample_size: int | None = _option(
        "sample-size",
        int,
        None,
        "The most rows that the search takes. By default it follows from k and the effort and, "
        "where the driver holds them, from the width and its memory.",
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
        if conflict := self._conflict():
            raise ParamError(conflict)
        if self.init_mode == "sample-delete":
            sample_delete.drawn_centers(self.k, self.epsilon)
        if self.refinement == "centroid-estimation":
            centroid_estimation.check_size(self.k, self.epsilon, self.omega)

    @property
    def searches(self) -> bool:
        return self.local_search and self.max_iter > 0 and self.objective != "k-center"

    @property
    def spherical(self) -> bool:
        return self.distance_measure == "cosine"

    @property
    def may_use_driver(self) -> bool:
        """Either option is the user's way to keep the work on the executors."""
        return self.local_search and self.sample_size is None

    @property
    def needs_moments(self) -> bool:
        return self.standardize or self.handle_invalid == "mean"

    @property
    def size_options(self) -> list[str]:
        """The limits on sizes that are set, as a message names them."""
        return [f"`{param_name(name)}`" for name in SIZE_OPTIONS if getattr(self, name) is not None]

    def check_categories(self, has_any: bool) -> None:
        if has_any and self.distance_measure != "euclidean":
            raise ParamError(
                f"`categoricalCols` needs Euclidean distance, as `categoryWeight` has no fixed "
                f"meaning with `distanceMeasure={self.distance_measure}`."
            )
        if not has_any and self.category_weight != OPTIONS["category_weight"].default:
            raise ParamError("`categoryWeight` is only for `categoricalCols`.")

    def unused(self, start: str | None = None) -> list[str]:
        """Words on each option that is set but has no effect. `start` replaces the seeding."""
        takes_no_steps = self.objective == "k-center"
        has_lloyd_steps = not takes_no_steps and self.refinement == "lloyd"
        has_sample = (
            self.local_search
            or self.size_options
            or self.trim
            or self.init_mode == "greedy-k-means++"
        )
        reasons = {
            "init_mode": start and f"{start} takes the place of the seeding",
            "init_steps": self.init_mode != "k-means||" and "it is for `initMode=k-means||`",
            "sample_size": not has_sample and "there is no local search",
            "max_iter": takes_no_steps and "k-center takes no steps",
            "tol": not has_lloyd_steps and "there are no Lloyd steps",
            "search_effort": not (self.searches or (has_lloyd_steps and self.max_iter > 0))
            and "there is no search and there are no Lloyd steps",
        }
        return [
            f"`{param_name(name)}` has no effect, as {reason}."
            for name, reason in reasons.items()
            if reason and getattr(self, name) != OPTIONS[name].default
        ]

    def _conflict(self) -> str | None:
        """Why these options make no sense together, if they do not."""
        init, objective = f"`initMode={self.init_mode}`", f"`objective={self.objective}`"
        measure = f"`distanceMeasure={self.distance_measure}`"
        refinement = f"`refinement={self.refinement}`"
        estimates = self.refinement == "centroid-estimation"
        if self.distance_measure in METRICS and self.objective != "k-center":
            return f"{measure} needs `objective=k-center`: no step of {objective} lowers it."
        if self.spherical and self.objective == "k-median":
            return f"{measure} does not go with {objective}: k-means already sums 1 − cos."
        if self.spherical and estimates:
            return f"{refinement} compares plain means, which {measure} does not use."
        if self.refinement != "lloyd" and self.objective != "k-means":
            return f"{refinement} moves centers to means, which {objective} does not use."
        if self.objective == "k-center" and self.init_mode not in ("k-means++", "farthest-first"):
            return f"{objective} never moves its seeds, so it needs farthest-first, not {init}."
        if self.objective == "k-median" and self.init_mode in _DRAWS_BY_SQUARES:
            return f"{init} draws by squared distances, which {objective} does not sum."
        if self.init_mode == "pca" and self.restarts > 1 and not (self.searches or estimates):
            return f"{init} draws nothing, so `restarts` would all be the same run."
        if self.omega != OPTIONS["omega"].default and not estimates:
            return "`omega` is only for `refinement=centroid-estimation`."
        uses_epsilon = estimates or self.init_mode == "sample-delete"
        if self.epsilon != OPTIONS["epsilon"].default and not uses_epsilon:
            return "`epsilon` is only for sample-delete seeding and centroid-estimation."
        need_steps = [*self.size_options, "`trim`"] if self.trim else self.size_options
        if need_steps and (self.objective, self.refinement) != ("k-means", "lloyd"):
            other = refinement if self.objective == "k-means" else objective
            return f"{need_steps[0]} needs Lloyd steps of k-means, and so not {other}."
        if self.trim and self.size_options:
            return f"`trim` does not go with {self.size_options[0]}, for which every row counts."
        least, most = self.min_cluster_size, self.max_cluster_size
        if least is not None and most is not None and least > most:
            return f"`minClusterSize` is {least:,.10g}, above the `maxClusterSize` of {most:,.10g}."
        return None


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
    if option.most is not None and value > option.most:
        raise ParamError(f"`{name}` must be at most {option.most:,}, not {value:,}.")
