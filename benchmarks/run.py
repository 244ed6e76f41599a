"""What every part is given, and how it takes its measurements."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks.cases import MissingData
from benchmarks.results import Record, Results
from benchmarks.selection import Selection

# Takes a seed, and gives notes for its record.
Task = Callable[[int], Record]


@dataclass(frozen=True)
class Run:
    results: Results
    selection: Selection
    # Of the inputs.
    folder: Path
    quick: bool

    @property
    def seeds(self) -> tuple[int, ...]:
        return (1,) if self.quick else (1, 2, 3)

    def pending(self, keys: Iterable[Record]) -> list[Record]:
        """Those that are selected, and not yet measured."""
        return [key for key in keys if self.selection.covers(key) and not self.results.find(**key)]

    def take_turns(
        self,
        part: str,
        tasks: Mapping[str, Task],
        warm_up: Callable[[], object],
        once: bool = False,
    ) -> None:
        """In turns, so that a slow spell of the machine falls on all the tasks."""
        seeds = self.seeds[:1] if once else self.seeds
        keys = self.pending({"part": part, "task": t, "seed": s} for s in seeds for t in tasks)
        if keys:
            warm_up()
        for key in keys:
            self.results.add(**key, **timed(tasks[key["task"]], key["seed"]))


def timed(task: Task, seed: int) -> Record:
    """The task's notes and its seconds. One that times only some of its work gives its own."""
    started = time.perf_counter()
    notes = task(seed)
    return {"seconds": seconds_since(started), **notes}


def seconds_since(started: float) -> float:
    return round(time.perf_counter() - started, 3)


@contextmanager
def skipped_without_data(name: str) -> Iterator[None]:
    try:
        yield
    except MissingData as reason:
        print(f"Skipping {name}: {reason}", flush=True)
