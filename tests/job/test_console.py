import io
import sys

from kmpp_spark.job.console import Console


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown_on(stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    console = Console()
    console.phase("seed")
    console.warn("Raise `maxIter`, or use `handleInvalid=skip`.\x1b[2J")
    console.phase("refine")
    console.display.close()
    return stream.getvalue()


def test_a_log_gets_plain_lines_that_name_flags(monkeypatch):
    first, warning, last = shown_on(io.StringIO(), monkeypatch).split("\n")[:-1]
    assert first.endswith("s] Seeding")
    assert warning == "Warning: Raise --max-iter, or use --on-invalid skip. [2J"
    assert "Refining" in last


def test_a_terminal_gets_one_bar(monkeypatch):
    text = shown_on(Terminal(), monkeypatch)
    assert text.count("\n") == 1
    assert "Refining" in text.rpartition("\n")[2]
