"""Builds what spark-submit needs in a folder: kmpp_job.py, and kmpp_spark.zip for --py-files.

The zip also has the pure-Python libraries that the driver uses, with their licences. A cluster
then needs only NumPy, SciPy, PyArrow and pandas.
"""

import shutil
import sys
import zipfile
from importlib.metadata import distribution
from pathlib import Path
from zlib import crc32

ROOT = Path(__file__).resolve().parents[1]
LIBRARIES = (
    "chardet",
    "click",
    "defusedxml",
    "et-xmlfile",
    "openpyxl",
    "sqlglot",
    "threadpoolctl",
    "tomli",
    "tqdm",
)


def bundle(folder: Path) -> None:
    kernel = ROOT / "kmpp_spark/core/kernel"
    if not any(kernel.glob(f"*-{crc32((kernel / 'kernel.c').read_bytes()):08x}.so")):
        sys.exit("The kernel is not compiled. Installing the package does that: run make dist.")
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(ROOT / "jobs/kmpp_job.py", folder)
    with zipfile.ZipFile(folder / "kmpp_spark.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(ROOT / "LICENSE", "kmpp_spark/LICENSE")
        for file in sorted((ROOT / "kmpp_spark").rglob("*")):
            if file.suffix in (".py", ".html", ".c", ".so"):
                archive.write(file, file.relative_to(ROOT))
        for library in LIBRARIES:
            for entry in distribution(library).files or []:
                # Compiled speed-ups cannot be imported from a zip, and each has a twin in Python.
                is_portable = entry.suffix not in (".so", ".pyd", ".pyc")
                if is_portable and ".." not in entry.parts:
                    archive.write(entry.locate(), entry)


if __name__ == "__main__":
    bundle(Path(sys.argv[1]))
