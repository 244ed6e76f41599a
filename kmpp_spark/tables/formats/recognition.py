"""Which format a file has: by its first bytes where they tell, and else by its name."""

import re

from kmpp_spark.core.errors import DataError
from kmpp_spark.tables.files.encodings import decode
from kmpp_spark.tables.files.samples import CODECS, Sample, codec_suffix
from kmpp_spark.tables.formats.arff import is_arff

FORMATS = ("parquet", "orc", "csv", "tsv", "text", "json", "jsonl", "libsvm", "xlsx", "npy", "arff")
# Formats that are read in the same way.
FAMILIES = {"tsv": "csv", "text": "csv", "jsonl": "json"}
_BY_SUFFIX = {
    **{name: name for name in FORMATS},
    **{"pq": "parquet", "ndjson": "json", "svm": "libsvm", "xlsm": "xlsx", "tab": "tsv"},
    **dict.fromkeys(("txt", "dat", "data", "psv"), "text"),
}
_BY_MAGIC = {b"PAR1": "parquet", b"ORC": "orc", b"\x93NUMPY": "npy"}
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or CSV",
    b"PK\x03\x04": "a zip archive. Unpack it, or use gzip or bzip2",
    b"\xfd7zXZ": "compressed with xz, which Spark cannot read. Use gzip or bzip2",
    b"ARROW1": "an Arrow or Feather file. Save it as Parquet",
    b"Obj\x01": "an Avro file. Save it as Parquet",
    b"%PDF": "a PDF document",
}
_LIBSVM_LINE = re.compile(r"[-+.\deE]+(\s+\d+:[-+.\deE]+)*")


def format_by_name(name: str) -> str | None:
    plain = name.lower().removesuffix(codec_suffix(name))
    return _BY_SUFFIX.get(plain.rpartition(".")[2]) if "." in plain else None


def detect_format(name: str, sample: Sample, encoding: str | None) -> str:
    content, named = sample.content, format_by_name(name)
    if content.startswith(b"PK\x03\x04") and (named == "xlsx" or b"xl/" in content):
        return "xlsx"
    for magic, found in _BY_MAGIC.items():
        if content.startswith(magic) and b"\0" in content[:256]:
            return found
    for magic, what in _NOT_READ.items():
        if content.startswith(magic):
            raise DataError(f"{name} is {what}.")
    for suffix, (_, magic) in CODECS.items():
        if (content.startswith(magic) and named != "csv") or content.startswith(b"\x1f\x8b"):
            raise DataError(f"{name} is compressed. Spark needs its name to end in {suffix}.")
    if named in ("parquet", "orc", "xlsx", "npy", "libsvm", "json", "jsonl"):
        return named
    text = decode(sample, encoding, name).text.lstrip()
    if is_arff(text):
        return "arff"
    if re.match(r'\{\s*"|\[\s*(\{|\[)', text):
        return "json"
    lines = [line.strip() for line in text.splitlines()[: None if sample.is_whole else -1][:50]]
    lines = [line for line in lines or [text.rpartition(" ")[0]] if line and line[0] != "#"]
    is_libsvm = any(":" in line for line in lines) and all(map(_LIBSVM_LINE.fullmatch, lines))
    return "libsvm" if is_libsvm and named != "csv" else named or "text"
