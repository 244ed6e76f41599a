"""Parts of a file, unpacked if it is compressed."""

import io
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa

from kmpp_spark.arrow.files import Files, may_pass
from kmpp_spark.core.errors import DataError
from kmpp_spark.tables.files.listing import InputFile

# For each suffix, Arrow's name for the codec and the bytes that such a file begins with.
CODECS = {
    ".gz": ("gzip", b"\x1f\x8b"),
    ".bz2": ("bz2", b"BZh"),
    ".zst": ("zstd", b"\x28\xb5\x2f\xfd"),
}
# Of a compressed file in one request. bzip2 gives nothing until it has a whole block.
_PACKED_BYTES = 1 << 20
OPENING_BYTES = 1 << 16
_CHUNK_BYTES = 4 << 20


@dataclass(frozen=True)
class Sample:
    content: bytes
    is_whole: bool


class OpenFile(io.RawIOBase):
    """A listed file, for libraries that read and seek."""

    def __init__(self, files: Files, file: InputFile) -> None:
        self._files, self._file, self._position = files, file, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._file.size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        try:
            content = self._files.read(self._file.path, None if size < 0 else size, self._position)
        except OSError as error:
            if may_pass(error):
                raise
            raise DataError(f"{self._file.name} cannot be read: {error}") from None
        self._position += len(content)
        return content


def codec_suffix(name: str) -> str:
    return next((suffix for suffix in CODECS if name.lower().endswith(suffix)), "")


def read_sample(files: Files, file: InputFile, size: int) -> Sample:
    content = next(read_chunks(files, file, size + 1), b"")
    return Sample(content[:size], is_whole=len(content) <= size)


def read_chunks(files: Files, file: InputFile, size: int = _CHUNK_BYTES) -> Iterator[bytes]:
    """All of a file, so many bytes at a time."""
    stream, suffix = OpenFile(files, file), codec_suffix(file.name)
    if suffix:
        packed = pa.input_stream(stream, compression=None, buffer_size=_PACKED_BYTES)
        stream = pa.CompressedInputStream(packed, CODECS[suffix][0])
    try:
        yield from iter(lambda: stream.read(size), b"")
    except OSError as error:
        if may_pass(error):
            raise
        raise DataError(f"{file.name} is cut short or is not a {suffix} file.") from None


def read_ending(files: Files, file: InputFile) -> bytes:
    """A few lines at least, from a place at which even UTF-32 has a whole character."""
    if codec_suffix(file.name):
        return b"".join(deque(read_chunks(files, file), maxlen=2))[-_CHUNK_BYTES:]
    for size in (OPENING_BYTES, _CHUNK_BYTES):
        (opened := OpenFile(files, file)).seek(max(0, file.size - size))
        last = opened.read(size)
        if max(last.count(b"\n"), last.count(b"\r")) > 8:
            break
    return last
