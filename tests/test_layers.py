import ast
import sys

import pytest

import kmpp_spark
from tests.processes import ROOT, run

LAYERS = ["core", "arrow", "spark", "tables", "ml", "job"]


def imports(folder):
    for file in (ROOT / "kmpp_spark" / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                yield from (getattr(node, "module", None) or one.name for one in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    used = {name.split(".")[1] for name in imports(layer) if name.startswith("kmpp_spark.")}
    assert used
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


@pytest.mark.parametrize(
    "folder", ["core", "arrow", "tables/files", "tables/text", "tables/formats"]
)
def test_some_layers_never_import_pyspark(folder):
    assert not [
        name for name in imports(folder) if name.startswith(("pyspark", "kmpp_spark.spark"))
    ]


def test_executors_need_only_numpy_scipy_and_pyarrow():
    others = "pandas click tqdm threadpoolctl matplotlib jinja2 openpyxl charset_normalizer"
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({others.split()}))\n"
        "import kmpp_spark.spark.tasks, kmpp_spark.arrow.excerpts, kmpp_spark.arrow.scoring\n"
        "import kmpp_spark.core.choosing_k.sweep"
    )
    assert run(sys.executable, "-c", script).stderr == ""


def test_the_public_names_are_deliberate():
    errors = {"DataError", "FewerClustersWarning", "KmppError", "ModelError", "ParamError"}
    classes = {"KMeans", "KMeansModel", "KMeansSummary", "KMeansSweep", "LocalModel"}
    assert {getattr(kmpp_spark, name).__name__ for name in kmpp_spark.__all__} == errors | classes
