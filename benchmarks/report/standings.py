"""Each contender's medians on each timed case."""

from dataclasses import dataclass
from statistics import median, median_low

from benchmarks.lineup import OURS, SPEED, Lineup, ours_at
from benchmarks.results import Record, Results


@dataclass(frozen=True)
class Score:
    """One contender's runs on one case."""

    runs: list[Record]

    def figure(self, name: str) -> float | None:
        values = [run[name] for run in self.runs if name in run]
        return median(values) if values else None

    def phase(self, name: str) -> float:
        return median(run["phases"].get(name, 0.0) for run in self.runs)

    @property
    def seconds(self) -> float:
        return median(run["seconds"] for run in self.runs)

    @property
    def after_loading(self) -> float:
        return median(run["seconds"] - run["phases"]["load"] for run in self.runs)

    @property
    def cost(self) -> float | None:
        return self.figure("cost")

    @property
    def passes(self) -> int:
        return median_low(run["passes"] for run in self.runs)

    @property
    def over_limit(self) -> bool:
        """Whether the median is that of a cancelled run, and so only a lower bound."""
        return 2 * sum(run.get("over_limit", False) for run in self.runs) >= len(self.runs)

    @property
    def refused(self) -> bool:
        return any("refused" in run for run in self.runs)

    def beats(self, other: "Score") -> bool:
        if self.cost is None or other.cost is None:
            return False
        return self.seconds < other.seconds and self.cost < other.cost


@dataclass(frozen=True)
class Standing:
    name: str
    lineup: Lineup
    # Any of the case's records, as each has its shape and k.
    about: Record
    scores: dict[str, Score]

    @property
    def ours(self) -> Score | None:
        return self.scores.get(OURS)

    @property
    def peers(self) -> dict[str, Score]:
        return {name: self.scores[name] for name in self.lineup.peers if name in self.scores}

    @property
    def curve(self) -> dict[float, Score]:
        """Ours by effort, where more than the default is run."""
        efforts = sorted({1, *self.lineup.efforts}) if self.lineup.efforts else []
        return {e: self.scores[ours_at(e)] for e in efforts if ours_at(e) in self.scores}

    @property
    def reference_cost(self) -> float | None:
        return self.about.get("planted_cost") or (self.ours and self.ours.cost)


def standings(results: Results) -> list[Standing]:
    found = []
    for name, lineup in SPEED.items():
        if records := results.find(part=lineup.part, case=name):
            runs = {c: [r for r in records if r["contender"] == c] for c in lineup.contenders}
            scores = {contender: Score(some) for contender, some in runs.items() if some}
            found.append(Standing(name, lineup, records[0], scores))
    return found
