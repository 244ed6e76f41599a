"""The largest model that a fit takes on. Every executor holds all centers, dense, in float64."""

from kmpp_spark.core.errors import DataError, ParamError

# From here on, centers are searched in groups and looked up in bundles.
MANY_CLUSTERS = 2048
MOST_CLUSTERS = 1_000_000
# Each worker that scores looks a row's key up among them all.
MOST_GROUPS = 1_000_000
MOST_FEATURES = 1 << 24
MOST_FEATURES_MADE_DENSE = 4096
# Of one category.
MOST_LEVELS = 10_000
# 2 GB of centers, of which the driver needs several copies.
MOST_CENTER_VALUES = 262_144 * 1024


def check_width(width: int) -> None:
    if width > MOST_FEATURES:
        raise DataError(
            f"The rows have {width:,} features, and the limit is {MOST_FEATURES:,}. "
            "Hash or project them to fewer."
        )


def check_dense(width: int, is_sparse: bool | None, what: str) -> None:
    if is_sparse and width > MOST_FEATURES_MADE_DENSE:
        raise DataError(
            f"{what} works on dense rows, and these are sparse ones of {width:,} features. "
            f"Project them to at most {MOST_FEATURES_MADE_DENSE:,}."
        )


def check_groups(count: int) -> None:
    if count > MOST_GROUPS:
        raise ParamError(
            f"The rows have more than {MOST_GROUPS:,} groups, which is the limit. If `groupCols` "
            "names an id, leave that out."
        )


def check_model(k: int, width: int, groups: int = 1) -> None:
    """k counts the centers of all groups."""
    if k * width > MOST_CENTER_VALUES:
        whose = f", for {groups:,} groups," if groups > 1 else ""
        fewer = "fewer features or groups" if groups > 1 else "fewer features"
        raise ParamError(
            f"{k:,} centers of {width:,} features{whose} are {k * width:,} numbers, and the limit "
            f"is {MOST_CENTER_VALUES:,}. Lower `k`, or use {fewer}."
        )


def check_message(k: int, width: int, most_bytes: int | None) -> None:
    if most_bytes is not None and k * width * 8 > most_bytes:
        raise ParamError(
            f"{k:,} centers of {width:,} features take {k * width * 8 >> 20:,} MB, and over Spark "
            f"Connect the limit is {most_bytes >> 20:,} MB. Lower `k`, use fewer features, or "
            "run with spark-submit."
        )
