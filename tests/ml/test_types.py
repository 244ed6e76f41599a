"""What an editor and a type checker see."""

import ast
import inspect
import re
import sys

import pytest
from pyspark.ml.param import Param, Params

import kmpp_spark
from kmpp_spark import GroupedKMeans, KMeans
from tests.processes import ROOT, run

STUB = ROOT / "kmpp_spark/ml/accessors.pyi"
PROGRAM = """
import numpy as np
from pyspark.ml import Pipeline
from pyspark.ml.tuning import ParamGridBuilder
from kmpp_spark import Event, GroupedKMeans, KMeansModel, KmppWarning, Report
from kmpp_spark import HierarchicalKMeans, ProductQuantizer, ProductQuantizerModel, ResidualKMeans

def follow(event: Event) -> None:
    print(event.phase)

kmeans = KMeans().setK(2).setSeed(1).setFeaturesCol("features").setMaxIter(5).setWeightCol("w")
kmeans.setParams(tol=0, initialCenters=np.eye(2)).withProgress(follow).clear(kmeans.maxIter)
ParamGridBuilder().addGrid(kmeans.k, [2, 3]).build(), Pipeline(stages=[kmeans])
model: KMeansModel = kmeans.copy().setPreviousModel("old").fit(df).setPredictionCol("p")
k: int = model.getK() + model.summary.k + len(KMeansModel.load("m").clusterCenters())
report: Report = model.report(df)
found: list[KmppWarning] = model.summary.warnings + report.warnings
model = GroupedKMeans(groupCols=["a"]).setK(2).setGroupCols(["b"]).fit(df).model("x")
quantizer: ProductQuantizerModel = ProductQuantizer(8).setSeed(1).fit(df).setCodesCol("c")
model.toFaiss(ProductQuantizerModel.load("q")), model.duplicates(df, "id", 0.1).show()
HierarchicalKMeans([4, 4]).withProgress().fit(df).centers().show()

KMeans(groupCols=["a"])  # call-arg
KMeans(k="3")  # arg-type
ResidualKMeans(k=3)  # arg-type
KMeans(maxIters=3)  # call-arg
KMeans().setTol("small")  # arg-type
KMeans().setk(3)  # attr-defined
model.clusterCentres()  # attr-defined
model.setK(3)  # attr-defined
name: str = model.getK()  # assignment
from kmpp_spark import Kmeans  # attr-defined
"""


def test_the_stub_is_current():
    generated = run(sys.executable, ROOT / "scripts/param_types.py").stdout
    assert generated == STUB.read_text(), "Run `make options`."


def test_every_param_has_its_keyword_and_the_stub_promises_only_what_is_there():
    for estimator in (KMeans, GroupedKMeans):
        names = {param.name for param in estimator().params}
        assert set(inspect.signature(estimator).parameters) == names
    classes = [node for node in ast.parse(STUB.read_text()).body if isinstance(node, ast.ClassDef)]
    # The first of those with codebooks stands for what they share.
    names = [
        "KMeans",
        "GroupedKMeans",
        *["ProductQuantizer"] * 2,
        "ResidualKMeans",
        "HierarchicalKMeans",
    ]
    owners = [getattr(kmpp_spark, name + ending) for name in names for ending in ("Model", "")]
    for owner, node in zip(owners, classes, strict=True):
        methods = [one.name for one in node.body if isinstance(one, ast.FunctionDef)]
        assert [name for name in methods if not hasattr(owner, name)] == []


@pytest.mark.slow
def test_mypy_accepts_programs_and_finds_their_mistakes(tmp_path):
    readme = re.search(r"(?s)```python\n(.*?)```", (ROOT / "README.md").read_text())[1]
    opening = "from pyspark.sql import SparkSession\nspark = SparkSession.active()\n"
    (program := tmp_path / "program.py").write_text(text := opening + readme + PROGRAM)
    said = run(sys.executable, "-m", "mypy", program, cwd=ROOT).stdout
    marked = enumerate(text.splitlines(), 1)
    expected = [(str(n), line.split("# ")[1]) for n, line in marked if re.search(r"# \S+$", line)]
    assert re.findall(r"(?m)^\S+:(\d+): error: .*\[(\S+)\]$", said) == expected, said


def test_a_misspelt_param_gets_its_hint_in_a_subclass_with_params_of_its_own():
    class Tagged(KMeans):
        tag = Param(Params._dummy(), "tag", "Not one of ours.")

    with pytest.raises(kmpp_spark.ParamError, match="Did you mean 'maxIter'"):
        Tagged(maxIters=3)
