"""Progress and messages on stderr: a bar on a terminal, and plain lines in a log."""

import re
import sys
import time
from collections import defaultdict

from tqdm import tqdm

from kmpp_spark.core.settings import OPTIONS, param_name
from kmpp_spark.progress import PHASES, Display

_PHASES = {
    "start": "Starting",
    "read": "Opening the input",
    **PHASES,
    "write": "Writing the assignments",
    "report": "Drawing the report",
    "publish": "Publishing",
}
_FLAGS = {
    **{param_name(name): option.flag for name, option in OPTIONS.items()},
    **{"featuresCol": "features", "featuresCols": "features", "weightCol": "weight"},
    **{"categoricalCols": "categorical", "previousModel": "previous", "groupCols": "group-by"},
    **{"decay": "decay", "batchId": "batch-id", "anomalyCol": "anomaly"},
    **{"logCols": "log", "featureWeights": "feature-weight", "stability": "stability"},
    **{"table": "table", "dialect": "dialect"},
}
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def for_terminal(text: str) -> str:
    """One line, in which a name from the data cannot move the cursor."""
    return _CONTROLS.sub(" ", text)


def with_flags(message: str) -> str:
    """The library's messages name params. Here they name the flags."""

    def flag(found: re.Match[str]) -> str:
        if found[1] not in _FLAGS:
            return found[0]
        return f"--{_FLAGS[found[1]]}" + (f" {found[2]}" if found[2] else "")

    return re.sub(r"`(\w+)(?:=([^`]+))?`", flag, message)


class Console:
    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self.warnings: list[str] = []
        # Set from outside, once the run is to stop at its next step.
        self.stop: Exception | None = None
        self._began = self._phase_began = time.monotonic()
        self._phase = "start"
        self._seconds: dict[str, float] = defaultdict(float)
        self.display = Display(_PHASES)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    @property
    def phase_seconds(self) -> dict[str, float]:
        self._book_time()
        return {name: round(seconds, 3) for name, seconds in self._seconds.items()}

    def phase(self, name: str) -> None:
        self.check()
        self._book_time()
        self._phase = name
        if not self.quiet:
            self.display.phase(name)

    def detail(self, text: str) -> None:
        """Progress within a phase."""
        self.check()
        if not self.quiet:
            self.display.detail(text)

    def check(self) -> None:
        if self.stop is not None:
            raise self.stop

    def note(self, message: str) -> None:
        if not self.quiet:
            self._print(message)

    def warn(self, message: Warning | str) -> None:
        # An input that is read a second time gives its warnings again.
        if (warning := with_flags(str(message))) not in self.warnings:
            self.warnings.append(warning)
            self.alert(warning)

    def alert(self, message: str) -> None:
        """A warning that says nothing about the result, and so is not kept with it."""
        self._print(f"Warning: {message}")

    def error(self, message: str) -> None:
        self._print(f"Error: {with_flags(message)}")

    def _book_time(self) -> None:
        now = time.monotonic()
        self._seconds[self._phase] += now - self._phase_began
        self._phase_began = now

    def _print(self, line: str) -> None:
        tqdm.write(for_terminal(line), file=sys.stderr)
        sys.stderr.flush()
