"""The first bytes of a file, unpacked if it is compressed."""

import io
from dataclasses import dataclass

import pyarrow as pa

from kmpp_spark.arrow.files import Files, may_pass
from kmpp_spark.core.errors import DataError
from kmpp_spark.job.detection.listing import InputFile

# For each suffix, Arrow's name for the codec and the bytes that such a file begins with.
CODECS = {
    ".gz": ("gzip", b"\x1f\x8b"),
    ".bz2": ("bz2", b"BZh"),
    ".zst": ("zstd", b"\x28\xb5\x2f\xfd"),
}
# bzip2 gives nothing until it has a whole block.
_LEAST_PACKED_BYTES = 1 << 20


@dataclass(frozen=True)
class Sample:
    content: bytes
    is_whole: bool


def codec_suffix(name: str) -> str:
    return next((suffix for suffix in CODECS if name.lower().endswith(suffix)), "")


def read_sample(files: Files, file: InputFile, size: int) -> Sample:
    suffix = codec_suffix(file.name)
    try:
        packed = files.read(file.path, max(size, _LEAST_PACKED_BYTES) if suffix else size)
    except OSError as error:
        if may_pass(error):
            raise
        raise DataError(f"{file.name} cannot be read: {error}") from None
    has_all = len(packed) >= file.size
    if not suffix:
        return Sample(packed, has_all)
    unpacked = io.BytesIO()
    try:
        with pa.CompressedInputStream(pa.BufferReader(packed), CODECS[suffix][0]) as stream:
            while unpacked.tell() <= size and (chunk := stream.read(1 << 14)):
                unpacked.write(chunk)
    except OSError:
        if has_all or not unpacked.tell():
            raise DataError(f"{file.name} is cut short or is not a {suffix} file.") from None
    return Sample(unpacked.getvalue()[:size], has_all and unpacked.tell() <= size)
