"""What a run measures, and so which of the earlier records it replaces."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from benchmarks import lineup
from benchmarks.results import Record

# A process each, and the most important first, so that a stopped run has the headline figures.
_MAIN_PARTS = ("speed", "quality", "recovery")
# These are slow, so they run only when they are named.
_EXTRA_PARTS = (
    *("transport", "command", "growth", "planted", "large-peers", "release", "kernel", "spill"),
    *("layouts", "overheads", "large-k", "limits", "limits-peer", "limits-growth"),
    *("categories", "nearest", "updates", "update-time", "history", "drift"),
    *("groups", "groups-scale", "local", "trimming", "stability"),
    *("product", "residual", "tree", "index", "duplicates", "duplicates-growth"),
)
PARTS = (*_MAIN_PARTS, *_EXTRA_PARTS)


@dataclass(frozen=True)
class Selection:
    """An empty tuple selects the main parts, all cases or all contenders.

    Naming cases or contenders leaves out the parts without any.
    """

    parts: tuple[str, ...] = ()
    cases: tuple[str, ...] = ()
    contenders: tuple[str, ...] = ()

    def covers(self, record: Record) -> bool:
        contender = record.get("contender", "")
        # A part's machine is replaced when all of that part is.
        part = record["of"] if record["part"] == "machine" else record["part"]
        return (
            part in (self.parts or _MAIN_PARTS)
            and (not self.cases or record.get("case") in self.cases)
            and (
                not self.contenders
                or contender in self.contenders
                or lineup.family(contender) in self.contenders
            )
        )

    def steps(self, quick: bool) -> Iterator["Selection"]:
        """This selection, cut into the work of one process each."""
        for part in PARTS:
            if not (cases := lineup.CASES.get(part)):
                if self.covers({"part": part}):
                    yield Selection((part,))
                continue
            if quick and not self.cases:
                cases = tuple(case for case in cases if case in lineup.QUICK_CASES[part])
            if chosen := tuple(case for case in cases if self._covers_some_of(part, case)):
                yield replace(self, parts=(part,), cases=chosen)

    def arguments(self) -> list[str]:
        options = {"part": self.parts, "case": self.cases, "contender": self.contenders}
        return [f"--{option}={value}" for option, values in options.items() for value in values]

    def _covers_some_of(self, part: str, case: str) -> bool:
        contenders = [lineup.OURS]
        if part in lineup.TIMED_PARTS:
            contenders += lineup.SPEED[case].contenders
        if part == "quality":
            contenders += lineup.QUALITY_PEERS
        return any(self.covers({"part": part, "case": case, "contender": c}) for c in contenders)


def is_peer_cost(record: Record) -> bool:
    """These are not timed and do not depend on our code, so they stay true."""
    return record["part"] == "quality" and record["contender"] != lineup.OURS
