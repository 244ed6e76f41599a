"""A text file's bytes as text."""

import codecs
import re
from dataclasses import dataclass

from kmpp_spark.core.errors import DataError
from kmpp_spark.tables.files.samples import Sample

_MARKED = ("utf-8-sig", "utf-16", "utf-32")
_UNMARKED = ("ascii", "utf-8", "utf-16-le", "utf-16-be")
# Not cp1250, cp874 or Big5: Western files are often taken for those, and lose their £ and ¥.
_CODE_PAGES = (
    *("cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "koi8-r"),
    *("cp932", "cp949", "euc_jis_2004", "gb18030"),
)
# chardet judges the first 16 KB, and takes these for signs of a binary file. Hive writes \x01.
_SILENT = re.compile(rb"(?<=[\r\n])[\x01-\x7f]{512,}[\r\n]|\0{4,}")
_NO_CONTROLS = bytes.maketrans(b"\x01\x07\x08\x1a\x1b\x1c\x1d\x1e\x1f", b" " * 9)
_JAVA_NAMES = {
    "cp932": "windows-31j",
    "cp949": "x-windows-949",
    "cp950": "x-windows-950",
    "mac-roman": "x-MacRoman",
    "euc_jis_2004": "EUC-JP",
}


@dataclass(frozen=True)
class Decoded:
    text: str
    encoding: str
    # For a legacy code page, as nothing in a file says which one it has.
    notes: list[str]


def decode(sample: Sample, encoding: str | None, name: str, later: bytes = b"") -> Decoded:
    """`later` has lines from beyond the sample, which count towards the encoding."""
    import chardet

    # A sample may end within a character.
    content = sample.content if sample.is_whole else sample.content.rstrip(bytes(range(128, 256)))
    shown = _SILENT.sub(b"", content + later).translate(_NO_CONTROLS)
    candidates = _MARKED + _UNMARKED + _CODE_PAGES
    found = chardet.detect(
        shown, max_bytes=len(shown) + 1, include_encodings=candidates, compat_names=False
    )["encoding"]
    # A byte-order mark is a fact, so it outranks the option.
    chosen = found if found in _MARKED else encoding or found
    advice = "give --read-option encoding=NAME."
    if chosen is None:
        raise DataError(f"{name} is not text, nor any format that can be read. If it is, {advice}")
    chosen = "utf-8" if chosen in ("ascii", "utf-8-sig") else chosen
    is_guess = encoding is None and chosen in _CODE_PAGES
    decoder = codecs.getincrementaldecoder(chosen)("replace" if is_guess else "strict")
    try:
        text = decoder.decode(content, final=sample.is_whole)
        decoder.decode(later)
    except UnicodeError:
        raise DataError(f"{name} is not valid {chosen}. To name its encoding, {advice}") from None
    note = f"{name} is not UTF-8, and is read as {chosen}. If its text looks wrong, {advice}"
    return Decoded(text.lstrip("\ufeff"), chosen, [note] if is_guess else [])


def java_name(encoding: str) -> str:
    return _JAVA_NAMES.get(encoding, re.sub(r"-([lb]e)$", r"\1", encoding).upper())


def is_wide(encoding: str) -> bool:
    """Whether a line end is more than its ASCII byte, so that Spark cannot split the file."""
    return encoding.startswith(("utf-16", "utf-32"))
