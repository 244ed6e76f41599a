"""Which records a run replaces, and what the tables make of them. Nothing is measured."""

import pytest

from benchmarks.report.page import write_pages
from benchmarks.results import Results
from benchmarks.run import Run
from benchmarks.selection import PARTS, Selection, is_peer_cost

SHAPE = {"shape": [1000, 8], "k": 10}
MAIN = {"speed", "quality", "recovery"}
OUR_NOTES = {"phases": {"load": 0.5}, "passes": 3}


def timing(case, contender, seconds, **notes):
    notes |= OUR_NOTES if contender.startswith("ours") else {}
    return dict(part="speed", case=case, contender=contender, seconds=seconds, **SHAPE, **notes)


RECORDS = [
    timing("glove100k", "ours", 2.0, cost=100.0),
    timing("glove100k", "ours, effort 0.1", 1.0, cost=104.0),
    timing("glove100k", "MLlib", 8.0, cost=110.0, solver="row"),
    timing("glove100k", "faiss, sampled", 0.5, cost=102.0),
    timing("words", "ours", 40.0, cost=5.0),
    timing("words", "MLlib", 180, over_limit=True, solver="block"),
    {"part": "quality", "case": "glove100k", "contender": "ours", "k": 10, "cost": 900.0},
    {"part": "quality", "case": "glove100k", "contender": "bkmeans", "k": 10, "cost": 1000.0},
    {"part": "command", "task": "a.csv: ours", "seconds": 20.0},
    {"part": "command", "task": "a.csv: MLlib", "seconds": 30.0},
    {"part": "machine", "of": "speed", "cores": 2, "cpu": "Z80", "versions": {"pyspark": "4"}},
]


def saved(folder, records):
    results = Results(folder / "results.jsonl")
    for record in records:
        results.add(**record)
    return results


@pytest.mark.parametrize(
    ("selection", "kept"),
    [
        (Selection(), [8, 9]),
        (Selection(cases=("glove100k",)), [4, 5, 8, 9, 10]),
        (Selection(parts=("speed",), cases=("glove100k",)), [4, 5, 6, 7, 8, 9, 10]),
        (Selection(contenders=("ours",)), [2, 3, 5, 7, 8, 9, 10]),
    ],
)
def test_only_selected_records_are_dropped(selection, kept, tmp_path):
    saved(tmp_path, RECORDS).drop(selection.covers)
    assert Results(tmp_path / "results.jsonl").find() == [RECORDS[n] for n in kept]


def test_only_the_peers_untimed_costs_can_be_kept():
    assert list(filter(is_peer_cost, RECORDS)) == [RECORDS[7]]


def test_steps_follow_the_selection():
    assert {step.parts[0] for step in Selection().steps(quick=False)} == MAIN
    for part in set(PARTS) - MAIN:
        assert [step.parts for step in Selection((part,)).steps(quick=False)] == [(part,)]
    steps = Selection(cases=("glove100k", "s1"), contenders=("bkmeans",)).steps(quick=False)
    assert list(steps) == [Selection(("quality",), ("glove100k",), ("bkmeans",))]


def test_a_resumed_run_takes_only_the_missing_turns(tmp_path):
    results = saved(tmp_path, [{"part": "command", "task": "a", "seed": 1}])
    calls = []
    tasks = {name: lambda seed, name=name: calls.append(f"{name}{seed}") or {} for name in "ab"}
    for _ in range(2):
        run = Run(results, Selection(("command",)), tmp_path, quick=False)
        run.take_turns("command", tasks, lambda: calls.append("warm-up"))
    assert calls == ["warm-up", "b1", "a2", "b2", "a3", "b3"]


def test_the_tables(tmp_path):
    page = write_pages(saved(tmp_path, RECORDS), tmp_path).read_text()
    # The same set's costs in the two parts stay apart.
    assert "| 2.0 s | 8.0 s (row, one run) | **4.0** | 1.1000 |" in page
    assert "| glove100k | 10 | 9.000e2 |  |  | 0.9000 |" in page
    assert "| over 180 s (block, one run) | **over 4.5** |  |" in page
    assert "| glove100k | 0.1 | 1.0 s | 0.33 | 1.0400 | 3 | faiss, sampled |" in page
    assert "| a.csv | 20.0 s | 30.0 s | 1.50 |  |" in page
    assert page.count("Measured on 2 cores (Z80) and Spark 4.") == 1
    assert (tmp_path / "images/cost-against-time.png").exists()


@pytest.mark.parametrize("count", range(len(RECORDS)))
def test_the_page_can_be_written_from_partial_results(count, tmp_path):
    assert "None" not in write_pages(saved(tmp_path, RECORDS[count + 1 :]), tmp_path).read_text()
