"""A fit's progress: as events for a caller, and as a bar or lines for a person."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from kmpp_spark.core.errors import KmppWarning, counted, issue
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.fitting.survey import Survey
from kmpp_spark.core.refinement.lloyd import Position

PHASES = {
    "load": "Loading the rows",
    "fit": "Fitting the groups",
    "seed": "Seeding",
    "search": "Searching",
    "refine": "Refining on all rows",
    "balance": "Meeting the limits on sizes",
    "score": "Scoring",
}


@dataclass(frozen=True)
class Event:
    """A phase has begun or, if `step` is set, a step on all rows has ended."""

    phase: str
    #: The rows that are clustered. None while they are loaded.
    rows: int | None = None
    #: From 1.
    step: int | None = None
    #: Of the centers that the step began with.
    cost: float | None = None
    k: int | None = None
    restart: int | None = None


Listener = Callable[[Event], object]


class Announcer(Observer):
    """Turns what a fit observes into events, and keeps its warnings."""

    def __init__(self, listener: Listener, warn: Callable[[KmppWarning], None] = issue) -> None:
        self.warnings: list[KmppWarning] = []
        self._listener, self._warn = listener, warn
        self._phase: str | None = None
        self._rows: int | None = None

    def phase(self, name: str) -> None:
        if name != self._phase:
            self._phase = name
            self._listener(Event(name, self._rows))

    def counted(self, rows: int) -> None:
        self._rows = rows

    def loaded(self, survey: Survey) -> None:
        self.counted(survey.rows)

    def step(self, restart: int, position: Position, cost: float) -> None:
        phase = "refine" if position.prices is None else "balance"
        self.phase(phase)
        step, k = len(position.costs), len(position.centers)
        self._listener(Event(phase, self._rows, step, float(cost), k, restart))

    def warn(self, warning: KmppWarning) -> None:
        self.warnings.append(warning)
        self._warn(warning)


def in_words(
    phase: Callable[[str], None], detail: Callable[[str], None], is_sweep: bool
) -> Listener:
    """Steps are told for one restart, and not in a sweep, where those of all k are mixed."""
    is_loading = False

    def listen(event: Event) -> None:
        nonlocal is_loading
        if is_loading and event.rows is not None:
            detail(counted(event.rows, "row"))
        is_loading = event.phase == "load"
        if event.step is None:
            phase(event.phase)
        elif event.restart == 0 and not is_sweep:
            detail(f"step {event.step}, cost {event.cost:.7g}")

    return listen


@contextmanager
def listening(show: bool | Listener, is_sweep: bool) -> Iterator[Listener]:
    """What `withProgress` was given, for the length of a fit."""
    if not show or callable(show):
        yield show if callable(show) else lambda event: None
        return
    display = Display(PHASES | {"done": "Done"}, stays=True)
    try:
        yield in_words(display.phase, display.detail, is_sweep)
        display.phase("done")
    finally:
        display.close()


class Display:
    """A bar in a terminal or a notebook, and plain lines in a log."""

    def __init__(self, phases: Mapping[str, str], stays: bool = False) -> None:
        self._phases, self._stays = phases, stays
        self._began = time.monotonic()
        self._phase = next(iter(phases))
        self._seen: set[str] = set()
        self._reached = 0
        self._bar: Any = None
        self._output: Any = None

    def phase(self, name: str) -> None:
        self._phase = name
        if name not in self._seen:
            self._seen.add(name)
            self._show(self._phases[name])

    def detail(self, text: str) -> None:
        self._show(f"{self._phases[self._phase]}: {text}")

    def tick(self) -> None:
        if bar := self._bar:
            bar.refresh()

    def close(self) -> None:
        bar, self._bar = self._bar, None
        if bar is not None:
            bar.close()

    def _show(self, text: str) -> None:
        self._reached = max(self._reached, list(self._phases).index(self._phase))
        total, line = len(self._phases) - 1, f"[{time.monotonic() - self._began:6.1f}s] {text}"
        if _in_notebook():
            bar = f'<progress value="{self._reached}" max="{total}"></progress> {line}'
            self._show_in_notebook({"text/html": bar, "text/plain": line})
        elif sys.stderr.isatty():
            self._show_in_terminal(text, total)
        else:
            print(line, file=sys.stderr, flush=True)

    def _show_in_notebook(self, forms: dict[str, str]) -> None:
        if self._output is None:
            display = import_module("IPython.display").display
            self._output = display(forms, raw=True, display_id=True)
        else:
            self._output.update(forms, raw=True)

    def _show_in_terminal(self, text: str, total: int) -> None:
        if self._bar is None:
            # Imported here, so that a fit with no bar needs only what the executors need.
            from tqdm import tqdm

            layout = "{bar:20} {elapsed} {desc}"
            self._bar = tqdm(total=total, bar_format=layout, leave=self._stays, file=sys.stderr)
        self._bar.n = self._reached
        self._bar.set_description_str(text)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
