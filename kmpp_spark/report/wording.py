"""Words that the page and the command's table share."""

from typing import Any

from kmpp_spark.core.errors import counted

_SWEEP_HEADINGS = {
    "k": "k",
    "cost": "cost",
    "silhouette": "silhouette (sample)",
    "calinski_harabasz": "Calinski-Harabasz",
    "davies_bouldin": "Davies-Bouldin",
    "separation": "separation",
    "stability": "stability",
}
_BOUNDS = {"min": "at least", "max": "at most"}


def sweep_headings(facts: dict[str, Any]) -> dict[str, str]:
    """Of the scores that it has."""
    return {key: _SWEEP_HEADINGS[key] for row in facts.get("sweep", [])[:1] for key in row}


def head_count(facts: dict[str, Any]) -> str:
    skipped = f", {facts['rows_skipped']:,} skipped" if facts["rows_skipped"] else ""
    clusters = counted(facts["k"], "cluster")
    if groups := facts.get("groups"):
        clusters = (
            f"{counted(groups['clusters'], 'cluster')} of {counted(groups['count'], 'group')}"
        )
    return f"{counted(facts['rows'], 'row')}{skipped} in {clusters}"


def cost_words(facts: dict[str, Any]) -> str:
    if facts["objective"] == "k-center":
        return "the largest distance from a row to its center"
    is_squared = facts["objective"] == "k-means" and facts["distance"] != "cosine"
    return f"the sum of the {'squared ' if is_squared else ''}distances from rows to their centers"


def trimming_line(facts: dict[str, Any]) -> str | None:
    if "trim" not in facts:
        return None
    whose = " of each group" if "groups" in facts else ""
    line = f"The farthest {100 * facts['trim']:.6g}%{whose} had no say in the centers."
    if "trimmed_cost" in facts:
        line += f" Without them, the cost is {facts['trimmed_cost']:.7g}."
    return line


def limits_line(facts: dict[str, Any]) -> str | None:
    """The limits on sizes, whether they are met, and what they cost."""
    if not (limits := facts.get("size_limits")):
        return None

    def shown(key: str) -> str:
        return f"{limits[key]:,.10g}"

    bounds = [f"{words} {shown(key)}" for key, words in _BOUNDS.items() if limits[key] is not None]
    verdict = "met"
    if not limits["met"]:
        verdict = f"not met, with {shown('over')} over and {shown('under')} under in all"
    elif limits["over"] or limits["under"]:
        verdict += " to within each cluster's heaviest row"
    line = (
        f"Limits on each cluster's {limits['unit']}, {' and '.join(bounds) or 'at least 0'}: "
        f"{verdict}. The clusters hold {shown('smallest')} to {shown('largest')}."
    )
    if free := limits["cost_without_limits"]:
        line += f" The cost is {facts['cost'] / free:,.4f} times the {free:.7g} without limits."
    return line
