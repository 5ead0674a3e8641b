"""Scratch files. They have no name on disk, so they vanish with the request, or the process."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from tempfile import SpooledTemporaryFile
from typing import IO

from evenhand.core.errors import InvalidInputError, TooLargeError
from evenhand.core.limits import MIB, Limits

File = IO[bytes]
GZIP_MAGIC = b"\x1f\x8b"


def scratch_file() -> File:
    return SpooledTemporaryFile(max_size=4 * MIB)


def blocks(file: File, size: int = MIB) -> Iterator[bytes]:
    file.seek(0)
    while block := file.read(size):
        yield block


def start_of(file: File, size: int) -> bytes:
    return next(blocks(file, size), b"")


def too_large_unpacked(most: int, setting: str) -> TooLargeError:
    return TooLargeError(
        f"Decompressed, the file is over the limit of {most:,} bytes (EVENHAND_{setting}). "
        "Send it in parts, or as plain CSV."
    )


def gunzip(file: File, limits: Limits, cleanup: ExitStack) -> File:
    unpacked = cleanup.enter_context(scratch_file())
    file.seek(0)
    try:
        with gzip.GzipFile(fileobj=file, mode="rb") as packed:
            while block := packed.read(MIB):
                if unpacked.tell() + len(block) > limits.max_decompressed_bytes:
                    raise too_large_unpacked(
                        limits.max_decompressed_bytes, "MAX_DECOMPRESSED_BYTES"
                    )
                unpacked.write(block)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InvalidInputError("The gzip file is cut short or damaged. Send it again.") from None
    return unpacked
