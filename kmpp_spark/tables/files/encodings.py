"""Which character encoding a text file has."""

import codecs
import re
from dataclasses import dataclass, replace

from kmpp_spark.core.errors import DataError
from kmpp_spark.tables.files.samples import Sample

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "big5", "cp949"]
_JAVA_NAMES = {
    "cp932": "windows-31j",
    "cp949": "x-windows-949",
    "cp950": "x-windows-950",
    "mac-roman": "x-MacRoman",
    "euc_jp": "EUC-JP",
    "euc_kr": "EUC-KR",
}


@dataclass(frozen=True)
class Decoded:
    text: str
    encoding: str
    # Nothing in a file says which legacy code page it has.
    is_guess: bool = False


def decode(sample: Sample, encoding: str | None, name: str, later: bytes = b"") -> Decoded:
    """`later` has lines from beyond the sample, which count towards the encoding."""
    content = sample.content
    if later:
        found = decode(Sample(content.rpartition(b"\n")[0] + b"\n" + later, True), encoding, name)
        return replace(found, text=content.decode(found.encoding, "replace").lstrip("\ufeff"))
    marked = next((found for mark, found in _MARKS.items() if content.startswith(mark)), None)
    # A byte-order mark is a fact, so it outranks the option.
    if certain := marked or encoding or _wide_encoding(content):
        certain = certain.removesuffix("-sig")
        text = _try(sample, certain)
        if text is None:
            raise DataError(
                f"{name} is not valid {certain}. Give its encoding: --read-option encoding=NAME."
            )
        decoded = Decoded(text, certain)
    elif (text := _try(sample, "utf-8")) is not None:
        decoded = Decoded(text, "utf-8")
    else:
        guess = _code_page(content)
        decoded = Decoded(content.decode(guess, "replace"), guess, is_guess=True)
    start = decoded.text[:4096]
    # A stray control sign is no more than dirt. Hive parts its cells with \x01.
    if len(re.findall(r"[\x00\x02-\x08\x0e-\x19]", start)) > 2 + len(start) / 50:
        raise DataError(f"{name} is not text, nor any other format that can be read.")
    return decoded


def java_name(encoding: str) -> str:
    return _JAVA_NAMES.get(encoding, re.sub(r"-([lb]e)$", r"\1", encoding).upper())


def is_wide(encoding: str) -> bool:
    """Whether a line end is more than its ASCII byte, so that Spark cannot split the file."""
    return encoding.startswith(("utf-16", "utf-32"))


def _try(sample: Sample, encoding: str) -> str | None:
    try:
        decoder = codecs.getincrementaldecoder(encoding)()
        return decoder.decode(sample.content, final=sample.is_whole).lstrip("\ufeff")
    except UnicodeError:
        return None


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 with no mark: digits and delimiters leave every other byte zero."""
    even, odd = content[:4096:2], content[1:4096:2]
    if odd.count(0) > len(odd) / 2 > 4 * even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > 4 * odd.count(0) else None


def _code_page(content: bytes) -> str:
    runs = re.findall(rb"[\x80-\xff]+", content)
    words = [word for word in re.findall(rb"[\x40-\xff]+", content) if not word.isascii()]
    high = sum(map(len, runs))
    # Latin scripts have an accent here and there, too few to tell their code pages apart.
    if high >= 1.8 * len(runs) and high > 0.6 * sum(map(len, words)):
        from charset_normalizer import from_bytes

        if best := from_bytes(b" ".join(words[:5000]), cp_isolation=_OTHER_SCRIPTS).best():
            return codecs.lookup(best.encoding).name
    return "cp1252"
