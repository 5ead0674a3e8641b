"""A file as bytes: unpacked, and converted to UTF-8, in scratch copies.

Scratch files have no name on disk, so they vanish with the request, or with the process.
"""

import codecs
import gzip
import hashlib
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from tempfile import SpooledTemporaryFile
from typing import IO

from charset_normalizer import from_bytes

from evenhand.core.cancellation import checkpoint
from evenhand.core.errors import Choice, ChoiceError, InvalidInputError, TooLargeError, quoted
from evenhand.core.limits import MIB, Limits
from evenhand.core.notices import Notice, notice
from evenhand.core.spool import spool

File = IO[bytes]
GZIP_MAGIC = b"\x1f\x8b"
# A scratch file reaches the disk only if it is larger.
MOST_IN_MEMORY_BYTES = 4 * MIB

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LETTER = "A-Za-zÀ-ÖØ-öø-ÿ"
# What other code pages look like when they are read as Windows-1252, and Western text does not.
_GARBLED = re.compile(
    "[À-ÿ]{4}|[a-z][À-ÖØ-ÞŸŠŽŒ]|[ÂÃ][\xa0-¿]|[\ufffdƒ¤¦¨¯¸ˆ˜‹›Ÿ]|(?<![A-Za-z])[ÐÑÊ](?![A-Za-z])|"
    f"[0-9][ÐÑÊÿ]|[a-z][‚„†‡]|[{_LETTER}][”¡¢£¥§©¬±³µ¶¹¼½¾¿×÷‰…][{_LETTER}]"
)


def scratch_file() -> File:
    return SpooledTemporaryFile(max_size=MOST_IN_MEMORY_BYTES)


def _scratch_copy(cleanup: ExitStack) -> tuple[File, Callable[[bytes], None]]:
    """A scratch file, and the way to add to it within the request's share of the disk."""
    file, share, size = cleanup.enter_context(scratch_file()), spool(), 0
    cleanup.callback(lambda: share.give_back(size))

    def append(block: bytes) -> None:
        nonlocal size
        checkpoint()
        share.take(len(block))
        size += len(block)
        file.write(block)

    return file, append


def blocks(file: File, size: int = MIB) -> Iterator[bytes]:
    file.seek(0)
    while block := file.read(size):
        checkpoint()
        yield block


def start_of(file: File, size: int) -> bytes:
    return next(blocks(file, size), b"")


def sha256_of(file: File) -> str:
    digest = hashlib.sha256()
    for block in blocks(file):
        digest.update(block)
    return digest.hexdigest()


def too_large_unpacked(most: int, setting: str) -> TooLargeError:
    return TooLargeError(
        f"Decompressed, the file is over the limit of {most:,} bytes (EVENHAND_{setting}). "
        "Send it in parts, or as plain CSV."
    )


def gunzip(file: File, limits: Limits, cleanup: ExitStack) -> File:
    unpacked, append = _scratch_copy(cleanup)
    file.seek(0)
    try:
        with gzip.GzipFile(fileobj=file, mode="rb") as packed:
            while block := packed.read(MIB):
                if unpacked.tell() + len(block) > limits.max_decompressed_bytes:
                    raise too_large_unpacked(
                        limits.max_decompressed_bytes, "MAX_DECOMPRESSED_BYTES"
                    )
                append(block)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InvalidInputError("The gzip file is cut short or damaged. Send it again.") from None
    return unpacked


def as_utf8(file: File, encoding: str | None, notices: list[Notice], cleanup: ExitStack) -> File:
    """The same file if it is plain UTF-8 already, or else a converted copy."""
    encoding = _declared(start_of(file, 4096)) if encoding is None else _known(encoding)
    if encoding is None:
        if _is_utf8(file):
            return file
        encoding = "cp1252"
        _require_western(file)
        detail = (
            "The file is not UTF-8, and was read as Windows-1252. If it is not, set `encoding`."
        )
        notices.append(notice("encoding-guessed", detail))
    copy, append = _scratch_copy(cleanup)
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for block in blocks(file):
            text = decoder.decode(block)
            _refuse_binary("\0" in text)
            append((text if copy.tell() else text.lstrip("\ufeff")).encode())
        append(decoder.decode(b"", final=True).encode())
    except UnicodeError:
        raise InvalidInputError(
            f"The file is not valid {encoding}: it is cut short, or needs another `encoding`."
        ) from None
    return copy


def _known(encoding: str) -> str:
    try:
        "a".encode(encoding)  # refuses codecs that are not text encodings
        name = codecs.lookup(encoding).name
    except (LookupError, ValueError):
        name = "idna"
    if name in ("idna", "punycode") or "escape" in name:
        raise InvalidInputError(f"There is no `encoding` {quoted(encoding)}. Try utf-8 or cp1252.")
    return name


def _declared(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # UTF-16 with no mark: separators and digits leave a zero in every other byte.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(file: File) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in blocks(file):
            _refuse_binary(b"\0" in block)
            if not block.isascii() or decoder.getstate()[0]:
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _require_western(file: File) -> None:
    for block in blocks(file):
        _refuse_binary(b"\0" in block)
        text = "" if block.isascii() else block.decode("cp1252", "replace")
        if garbled := _GARBLED.search(text):
            guess = from_bytes(block).best()
            like = guess.encoding if guess and guess.encoding != "cp1252" else "cp1250"
            # One word, for the text around it is the rest of someone's record.
            around = garbled[0] + re.split(r"\W", text[garbled.end() : garbled.end() + 10])[0]
            raise ChoiceError(
                f"The file is not UTF-8, and as Windows-1252 it reads {quoted(around)}. Save it "
                f"as UTF-8, or name its code page, such as `encoding={like}`.",
                [Choice({"encoding": like}, f"Read the text as {like}.")],
            )


def _refuse_binary(binary: bool) -> None:
    if binary:
        raise InvalidInputError(
            "The file holds NUL bytes, so it is damaged or is not text. Send CSV, TSV, xlsx, "
            "Parquet, JSON or JSON Lines, gzipped if you like. With curl, use --data-binary."
        )
