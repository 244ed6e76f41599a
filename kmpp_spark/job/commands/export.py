"""`kmpp export`: prints a saved model as SQL. It starts no Spark, and writes no output folder."""

from kmpp_spark.arrow.files import ArrowFiles
from kmpp_spark.job.options import Export
from kmpp_spark.job.output.saved_run import SavedRun
from kmpp_spark.local.model import LocalModel


def export(asked: Export) -> str:
    saved = SavedRun.load(ArrowFiles(), asked.model, "--model")
    return LocalModel(saved.numbers, saved.params).toSQL(asked.table, asked.dialect)
