"""Reruns the papers' experiments, and fills in docs/reproduction.md and docs/methods.md.

The rows are held in memory. The algorithms are the same code that runs on Spark.
"""

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from statistics import mean, median, stdev
from typing import Any

import click
import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_digits
from sklearn.preprocessing import scale

from benchmarks import cases
from benchmarks.constructions import separated, simplices
from benchmarks.pages import DOCS, fill, scientific, table
from benchmarks.results import Results
from kmpp_spark.core.fitting.fit import fit
from kmpp_spark.core.passes.dataset import InMemory
from kmpp_spark.core.rows import Block
from kmpp_spark.core.seeding import SEEDINGS
from kmpp_spark.core.settings import Settings
from kmpp_spark.report.charts import COLOURS

TEXTBOOK = {"local_search": False, "tol": 0, "max_iter": 1000}
UNIFORM = {**TEXTBOOK, "init_mode": "random"}
# Arthur and Vassilvitskii (2006): cost / n as k-means++'s mean and minimum, and uniform's mean.
ARTHUR = {
    ("cloud", 10): (6151.2, 5631.99, 7553.5),
    ("cloud", 25): (2064.9, 1988.76, 3626.1),
    ("cloud", 50): (1133.7, 1088, 2004.2),
    ("intrusion", 10): (2.31e7, 1.79e7, 3.45e8),
    ("intrusion", 25): (2.53e6, 2.06e6, 3.15e8),
    ("intrusion", 50): (4.67e5, 3.98e5, 3.08e8),
}
# Bahmani et al. (2012): spam's cost / 1e5 after seeding and after Lloyd, for k = 20, 50 and 100.
BAHMANI = {
    "uniform": (UNIFORM, ["– / 1528", "– / 1488", "– / 1384"]),
    "k-means++": (TEXTBOOK, ["460 / 233", "110 / 68", "40 / 24"]),
    "k-means‖": (
        {**TEXTBOOK, "init_mode": "k-means||", "init_steps": 5},
        ["260 / 234", "69 / 66", "24 / 24"],
    ),
}
# Fritzke (2020): scikit-learn with 10 restarts, and breathing k-means.
FRITZKE = {
    ("cloud", 50): (1.090e6, 1.062e6),
    ("spam", 50): (5.917e6, 5.770e6),
    ("intrusion", 25): (1.098e12, 1.088e12),
    ("birch1", 100): (9.664e13, 9.278e13),
}
METHOD_SETS = {"cloud": 50, "spam": 50, "letter": 26, "a3": 50}


@cache
def rows_of(name: str) -> Block:
    kind, _, parameter = name.partition(" ")
    if kind == "simplices":
        return Block(simplices(int(parameter))[0])
    if kind == "separated":
        return Block(separated(10, float(parameter))[0])
    if kind == "digits":
        return Block(scale(load_digits().data))
    # Repeated rows become weights, which is the same problem and quicker.
    rows, counts = np.unique(cases.public_rows(name)[0], axis=0, return_counts=True)
    return Block(rows, counts.astype(float))


def runs(results: Results, name: str, k: int, count: int, **options: Any) -> dict[str, list[float]]:
    key = {"set": name, "k": k, "count": count, "options": options}
    if not results.find(**key):
        found: dict[str, list[float]] = {"seeds": [], "cost": [], "steps": [], "passes": []}
        for seed in range(count):
            data, trips = InMemory([rows_of(name)]), []
            data.run = partial(lambda run, seen, task: seen.append(1) or run(task), data.run, trips)
            one = fit(data, Settings(k=k, seed=seed, **options))
            figures = (one.cost_history[0], one.cost, one.iterations, len(trips))
            for values, figure in zip(found.values(), figures, strict=True):
                values.append(figure)
        results.add(**key, found=found)
    return results.find(**key)[0]["found"]


def spread(values: list[float], unit: float = 1) -> str:
    return f"{number(mean(values) / unit)} ± {number(stdev(values) / unit, 2)}"


def number(value: float, digits: int = 3) -> str:
    if abs(value) >= 1e5:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        return f"{mantissa}e{int(exponent)}"
    return f"{value:.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def arthur(run: Any) -> Iterator[list[Any]]:
    rows, labels = cases.public_rows("norm25")
    planted = sum(len(rows[labels == n]) * rows[labels == n].var(axis=0).sum() for n in set(labels))
    for (name, k), published in {**ARTHUR, ("norm25", 25): None}.items():
        count = rows_of(name).weights.sum()
        plus, default = run(name, k, 20, **TEXTBOOK), run(name, k, 5)
        uniform = run(name, k, 3 if name == "intrusion" else 20, **UNIFORM)
        yield [
            f"{name}, {k}",
            f"{number(published[0])} ({number(published[1])})"
            if published
            else f"optimum {number(planted / count)}",
            f"{spread(plus['cost'], count)} ({number(min(plus['cost']) / count)})",
            number(published[2]) if published else "",
            spread(uniform["cost"], count),
            f"{mean(plus['steps']):.0f} / {mean(uniform['steps']):.0f}",
            number(mean(default["cost"]) / count),
        ]


def bahmani(run: Any) -> Iterator[list[Any]]:
    for method, (options, published) in BAHMANI.items():
        yield [f"{method}, published", *published]
        found = [run("spam", k, 11, **options) for k in (20, 50, 100)]
        yield [
            f"{method}, ours",
            *(
                f"{median(one['seeds']) / 1e5:.0f} / {median(one['cost']) / 1e5:.0f} "
                f"({min(one['cost']) / 1e5:.0f} to {max(one['cost']) / 1e5:.0f})"
                for one in found
            ),
        ]
    yield [
        "our default",
        *(f"{median(run('spam', k, 5)['cost']) / 1e5:.1f}" for k in (20, 50, 100)),
    ]


def fritzke(run: Any) -> Iterator[list[Any]]:
    for (name, k), (restarts, breathing) in FRITZKE.items():
        options = {"local_search": False, "max_iter": 300, "tol": 1e-5, "restarts": 10}
        greedy = run(name, k, 3, init_mode="greedy-k-means++", **options)["cost"]
        ours = run(name, k, 5)["cost"]
        yield [
            f"{name}, {k}",
            scientific(restarts),
            f"{scientific(mean(greedy))} ± {stdev(greedy) / mean(greedy):.1%}",
            scientific(breathing),
            f"{scientific(mean(ours))} ± {stdev(ours) / mean(ours):.1%}",
        ]


def digits(run: Any) -> Iterator[list[Any]]:
    for title, published, count, options in (
        ("k-means++, one run", "69657", 20, TEXTBOOK),
        ("k-means++, best of 10", "", 10, {**TEXTBOOK, "restarts": 10}),
        ("uniform, best of 10", "69676", 10, {**UNIFORM, "restarts": 10}),
        ("PCA", "70769", 2, {**TEXTBOOK, "init_mode": "pca"}),
        ("our default", "", 10, {}),
    ):
        yield [title, published, spread(run("digits", 10, count, **options)["cost"])]


def bounds(run: Any) -> dict[str, str]:
    figure = Figure((8, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    lower = []
    for k, count, expected in ((4, 2000, 3.97), (16, 400, 6.34), (64, 100, 8.85)):
        best = simplices(k)[1]
        ratios = (
            np.array(run(f"simplices {k}", k, count, local_search=False, max_iter=0)["cost"]) / best
        )
        lower.append(
            (
                k,
                expected,
                ratios.mean(),
                ratios.std() / count**0.5,
                mean(run(f"simplices {k}", k, 3)["cost"]) / best,
            )
        )
    ks, expected, means, errors, defaults = zip(*lower, strict=True)
    left.plot(ks, expected, "--", color=COLOURS[6], label="expected")
    left.errorbar(ks, means, errors, fmt="o", color=COLOURS[0], label="k-means++ seeds")
    left.plot(ks, defaults, "s", color=COLOURS[1], label="our default")
    left.set(xscale="log", xlabel="k", ylabel="cost ÷ optimum", title="The lower bound")
    left.set_xticks(ks, map(str, ks))
    left.minorticks_off()

    upper = []
    options = {"init_mode": "sample-delete", "refinement": "ball", "local_search": False}
    for epsilon in (0.005, 0.02, 0.05, 0.1, 0.15):
        best, bound = separated(10, epsilon)[1], (1 - epsilon**2) / (1 - 37 * epsilon**2)
        worst = max(run(f"separated {epsilon}", 10, 20, **options)["cost"]) / best
        upper.append(
            (epsilon, bound, worst, max(run(f"separated {epsilon}", 10, 3)["cost"]) / best)
        )
    epsilons, limits, worsts, _ = zip(*upper, strict=True)
    right.plot(epsilons, limits, "--", color=COLOURS[6], label="bound")
    right.plot(epsilons, worsts, "o", color=COLOURS[0], label="sample-delete and ball, worst run")
    right.set(xlabel="ε", title="Ostrovsky et al.'s bound")
    for axes in (left, right):
        axes.legend(frameon=False)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "images/bounds.png", dpi=110)
    return {
        "lower": table(
            ["k", "expected", "ours ± standard error", "our default"],
            [[k, e, f"{m:.2f} ± {s:.2f}", f"{d:.3f}"] for k, e, m, s, d in lower],
        ),
        "upper": table(
            ["ε", "bound", "ours, worst of 20", "our default"],
            [[e, *(f"{x:.4f}" for x in rest)] for e, *rest in upper],
        ),
    }


def methods(run: Any) -> Iterator[list[Any]]:
    defaults = {name: mean(run(name, k, 5)["cost"]) for name, k in METHOD_SETS.items()}
    variants = {method: {"init_mode": method} for method in SEEDINGS}
    variants["sample-delete, ball"] = {"init_mode": "sample-delete", "refinement": "ball"}
    for title, options in variants.items():
        cells = []
        for name, k in METHOD_SETS.items():
            if title == "pca" and k > rows_of(name).width:
                cells.append("")
                continue
            both = [run(name, k, 5, **options, **more) for more in ({"local_search": False}, {})]
            cells.append(" / ".join(f"{mean(one['cost']) / defaults[name]:.3f}" for one in both))
        seeding = run("spam", 50, 5, **options, local_search=False, max_iter=0)
        # The last pass measures the seeds, and on Spark the first is part of loading.
        yield [title, f"{median(seeding['passes']) - 2:.0f}", *cells]


@click.command(help=__doc__)
@click.option("--resume", is_flag=True, help="Keep what an earlier run has measured.")
@click.option("--folder", type=Path, default="build/bench", help="For the raw results.")
def main(resume: bool, folder: Path) -> None:
    if not cases.DATA.exists():
        raise click.UsageError(f"No public data sets in {cases.DATA}. Set KMPP_DATA.")
    folder.mkdir(parents=True, exist_ok=True)
    if not resume:
        (folder / "reproduce.jsonl").unlink(missing_ok=True)
    run = partial(runs, Results(folder / "reproduce.jsonl"))
    headings = [
        "k-means++, published",
        "ours",
        "uniform, published",
        "ours",
        "steps",
        "our default",
    ]
    sections = {
        "arthur": table(["set, k", *headings], arthur(run)),
        "bahmani": table(["", "k = 20", "k = 50", "k = 100"], bahmani(run)),
        "fritzke": table(
            ["set, k", "10 restarts, published", "ours", "breathing, published", "our default"],
            fritzke(run),
        ),
        "digits": table(["start", "published", "ours"], digits(run)),
    }
    fill("reproduction.md", sections | bounds(run))
    sets = [f"{name}, k = {k}" for name, k in METHOD_SETS.items()]
    fill("methods.md", {"costs": table(["method", "passes", *sets], methods(run))})


if __name__ == "__main__":
    main()
