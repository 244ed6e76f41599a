"""What a run measures, and so which of the earlier records it replaces."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from benchmarks import lineup
from benchmarks.results import Record

_LATE_CASES = ("mid", "sparse", "words-4096", "windows-16384")
# A process each, and the most important first, so that a stopped run has the headline figures.
_STEPS = (
    ("speed", tuple(name for name in lineup.SPEED if name not in _LATE_CASES)),
    ("kernel", ()),
    ("kernel-fits", ()),
    ("command", ()),
    ("quality", lineup.CASES["quality"]),
    ("growth", ()),
    ("speed", _LATE_CASES),
    ("overheads", ()),
    ("recovery", lineup.CASES["recovery"]),
    ("layouts", ()),
    ("spill", ()),
    ("large-k", ()),
    ("limits-peer", ()),
    ("limits", ()),
    ("limits-growth", ()),
    ("categories", ()),
    ("nearest", ()),
)
PARTS = tuple(dict.fromkeys(part for part, _ in _STEPS))


@dataclass(frozen=True)
class Selection:
    """An empty tuple selects all. Naming cases or contenders leaves out the parts without any."""

    parts: tuple[str, ...] = ()
    cases: tuple[str, ...] = ()
    contenders: tuple[str, ...] = ()

    def covers(self, record: Record) -> bool:
        contender = record.get("contender", "")
        return (
            (not self.parts or record["part"] in self.parts)
            and (not self.cases or record.get("case") in self.cases)
            and (
                not self.contenders
                or contender in self.contenders
                or lineup.family(contender) in self.contenders
            )
        )

    def steps(self, quick: bool) -> Iterator["Selection"]:
        """This selection, cut into the work of one process each."""
        for part, cases in _STEPS:
            if not cases:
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
        if part == "speed":
            contenders += lineup.SPEED[case].contenders
        if part == "quality":
            contenders += lineup.QUALITY_PEERS
        return any(self.covers({"part": part, "case": case, "contender": c}) for c in contenders)


def is_peer_cost(record: Record) -> bool:
    """These are not timed and do not depend on our code, so they stay true."""
    return record["part"] == "quality" and record["contender"] != lineup.OURS
