"""What `model.report` returns."""

import os
from html import escape

from pyspark.sql import SparkSession

from kmpp_spark.arrow.files import ArrowFiles, local_path
from kmpp_spark.core.errors import KmppWarning
from kmpp_spark.spark.files import files_of


class Report:
    """One page that needs no network. A notebook shows it inline."""

    def __init__(self, html: str, warnings: list[KmppWarning]) -> None:
        """For internal use."""
        self.html = html
        #: Those that the page shows.
        self.warnings = warnings

    def __repr__(self) -> str:
        return f"<Report of {len(self.html):,} characters. Use .save(path) or .html>"

    def _repr_html_(self) -> str:
        # In a frame, the page's styles stay out of the notebook, and nothing in it can run.
        return (
            f'<iframe title="k-means report" sandbox="" srcdoc="{escape(self.html)}" '
            'style="box-sizing:border-box;width:100%;height:44rem;border:1px solid #ddd">'
            "</iframe>"
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes or replaces a file on this machine, or at a URI that Spark can reach."""
        path = os.fspath(path)
        files = files_of(SparkSession.active(), path) if local_path(path) is None else ArrowFiles()
        files.write(path, self.html.encode())
