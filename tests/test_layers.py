import ast
import re
import sys
from graphlib import TopologicalSorter

import pytest

import kmpp_spark
from tests.processes import ROOT, run

# Within each folder, a part imports only those before it. A tuple's parts may import each other.
LAYERS = {
    "": [
        *("core", "progress", "arrow", "params", "sql", "spark"),
        *("vectors", "local", "tables", "report", "ml", "job"),
    ],
    "core": [
        ("errors", "hashing", "limits", "randomness", "rows", "threads", "validation"),
        *("kernel", "distances", "passes", "refinement", "search", "history", "seeding"),
        *("settings", "balance", "fitting", "updating", "choosing_k", "grouped"),
    ],
    "tables": ["files", "text", "formats", "plans", "reading"],
    "job": [
        ("config", "console", "options", "result_table"),
        *("session", "input", "output", "commands", "cli"),
    ],
}
TREES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        file.read_text("utf-8")
    )
    for file in (ROOT / "kmpp_spark").rglob("*.py")
    if file.stem != "__main__"
}


def imports(module):
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (one.name for one in node.names)
        elif isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{one.name}" for one in node.names):
                if node.module == "kmpp_spark" and name.split(".")[1] in kmpp_spark.__all__:
                    yield getattr(kmpp_spark, name.split(".")[1]).__module__
                else:
                    yield name if name in TREES else node.module


def under(folder):
    return [name for name in TREES if f"{name}.".startswith(f"kmpp_spark.{folder}.")]


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_down(folder):
    prefix = f"kmpp_spark.{folder}.".replace("..", ".")
    ranks = {
        part: rank
        for rank, parts in enumerate(LAYERS[folder])
        for part in ([parts] if isinstance(parts, str) else parts)
    }
    inside = {name: name[len(prefix) :].split(".")[0] for name in TREES if name.startswith(prefix)}
    assert set(inside.values()) == set(ranks)
    assert not [
        (module, used)
        for module in inside
        for used in imports(module)
        if used in inside and ranks[inside[used]] > ranks[inside[module]]
    ]


def test_imports_have_no_cycle():
    # The package itself imports its exports only when they are asked for.
    graph = {name: set(imports(name)) - {name} for name in TREES if name != "kmpp_spark"}
    assert set(TopologicalSorter(graph).static_order()) > set(graph)


@pytest.mark.parametrize(
    "folder",
    [
        *("core", "progress", "arrow", "params", "sql", "local"),
        *(f"vectors.{name}" for name in ("codebooks", "codebook_format", "faiss_index")),
        *(f"vectors.{name}" for name in ("fitting", "near_rows", "duplicate_tasks")),
        *("tables.files", "tables.text", "tables.formats", "tables.plans"),
    ],
)
def test_some_layers_never_import_pyspark(folder):
    used = [name for module in under(folder) for name in imports(module)]
    assert used
    assert not [name for name in used if name.startswith(("pyspark", "kmpp_spark.spark"))]


def test_the_table_reader_knows_nothing_of_clustering():
    used = {name for module in under("tables") for name in imports(module)}
    assert used & set(under("core")) == {"kmpp_spark.core.errors"}


def test_the_job_reaches_the_library_by_its_public_names_and_one_module():
    nodes = [node for module in under("job") for node in ast.walk(TREES[module])]
    named = [
        f"{node.module}.{one.name}"
        for node in nodes
        if isinstance(node, ast.ImportFrom)
        for one in node.names
    ]
    assert {name for name in named if name.startswith("kmpp_spark.ml")} == {"kmpp_spark.ml.for_job"}
    named += [
        f"{ast.unparse(node.value)}.{node.attr}"
        for node in nodes
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self"
    ]
    assert not [name for name in named if re.search(r"\._[^\W_]\w*$", name)]


def test_executors_need_only_numpy_scipy_and_pyarrow():
    others = "pandas click tqdm threadpoolctl matplotlib jinja2 openpyxl chardet"
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({others.split()}))\n"
        "import kmpp_spark.spark.tasks, kmpp_spark.arrow.excerpts, kmpp_spark.arrow.scoring\n"
        "import kmpp_spark.core.choosing_k.sweep, kmpp_spark.arrow.group_loading\n"
        "import kmpp_spark.vectors.fitting, kmpp_spark.vectors.duplicate_tasks"
    )
    assert run(sys.executable, "-c", script).stderr == ""


def test_the_library_needs_the_reports_libraries_only_for_a_report():
    script = (
        "import sys; sys.modules.update(matplotlib=None, jinja2=None, sqlglot=None, tqdm=None)\n"
        "from kmpp_spark import KMeans; KMeans()"
    )
    assert run(sys.executable, "-c", script).returncode == 0


def test_the_public_names_are_deliberate():
    errors = {"DataError", "FewerClustersWarning", "KmppError", "ModelError", "ParamError"}
    errors |= {"SizeLimitWarning", "KmppWarning", "AdviceWarning", "MemoryWarning"}
    errors |= {"PreviousModelWarning", "UnseenLevelWarning", "UnusedParamWarning"}
    classes = {"KMeans", "KMeansModel", "KMeansSummary", "KMeansSweep", "LocalModel"}
    classes |= {"Drift", "Event", "Report", "GroupedKMeans", "GroupedKMeansModel", "LocalKMeans"}
    for name in ("ProductQuantizer", "ResidualKMeans", "HierarchicalKMeans"):
        classes |= {name, f"{name}Model"}
    errors |= {"DriftWarning", "RepeatedBatchWarning"}
    assert {getattr(kmpp_spark, name).__name__ for name in kmpp_spark.__all__} == errors | classes
