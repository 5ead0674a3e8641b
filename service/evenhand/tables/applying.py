"""Applying anything that is fitted to a file, a block at a time, in bounded memory."""

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from evenhand.core.cancellation import checkpoint
from evenhand.core.decision_columns import stale_stamp
from evenhand.core.errors import TooLargeError
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice
from evenhand.core.spool import spool
from evenhand.serving.fitted import Fitted, Run, refuse_taken_names
from evenhand.serving.stamps import stamped
from evenhand.tables.files import File
from evenhand.tables.read.opening import open_table
from evenhand.tables.read.options import ReadOptions
from evenhand.tables.read.source import ChunkColumns
from evenhand.tables.write import media
from evenhand.tables.write.formats import NeedsTextError, write_table
from evenhand.tables.write.rewrite import Rewrite, cut_by_bytes

Item = TypeVar("Item")
Options = TypeVar("Options")


@dataclass(frozen=True)
class Output:
    file: File
    media_type: str | None = None
    """Default: Parquet for Parquet, and otherwise CSV."""
    escape_formulas: bool = True
    keep_separator: bool = False
    stamp: str | None = None
    """The id to write into every row."""


@dataclass(frozen=True)
class AppliedFile:
    run: Run
    media_type: str
    notices: list[Notice]
    rows_in: int
    rows_out: int


def apply_to_file(
    fitted: Fitted[Options],
    options: Options,
    file: File,
    reading: ReadOptions,
    out: Output,
    limits: Limits,
) -> AppliedFile:
    """Writes the whole result before it returns, so an error in the last row is still an error."""
    as_text: set[int] = set()
    while True:
        try:
            return _attempt(fitted, options, file, reading, out, limits, as_text)
        except NeedsTextError as error:
            as_text.add(error.column)
            spool().give_back(out.file.tell())
            out.file.seek(0)
            out.file.truncate()


def _attempt(
    fitted: Fitted[Options],
    options: Options,
    file: File,
    reading: ReadOptions,
    out: Output,
    limits: Limits,
    as_text: Collection[int],
) -> AppliedFile:
    notices: list[Notice] = []
    run = stamped(fitted.apply_to_table(options), fitted.kind, out.stamp)
    rows = {"in": 0, "out": 0}
    wanted = fitted.fields(options)
    with open_table(file, reading, wanted, limits, notices, row_for_row=True) as source:
        refuse_taken_names(run, source.columns)
        notices += stale_stamp(fitted.kind, source.columns)
        media_type = out.media_type or (media.PARQUET if source.kind == "parquet" else media.CSV)

        def rewritten(blocks: Iterator[ChunkColumns]) -> Iterator[Rewrite]:
            for block in blocks:
                rows["in"] += len(block)
                for change in cut_by_bytes(block.chunk, run.changes(block)):
                    rows["out"] += len(block if change.origins is None else change.origins)
                    yield Rewrite.of(block, change, as_text)

        with _prefetched(source.blocks()) as blocks, _prefetched(rewritten(blocks)) as pieces:
            write_table(
                out.file,
                media_type,
                [*source.columns, *run.added_names],
                _within_limit(pieces, out.file, limits),
                escape_formulas=out.escape_formulas,
                separator=source.separator if out.keep_separator else ",",
            )
    return AppliedFile(run, media_type, notices + run.notices, rows["in"], rows["out"])


def _within_limit(pieces: Iterator[Rewrite], out: File, limits: Limits) -> Iterator[Rewrite]:
    counted = 0
    for piece in pieces:
        checkpoint()
        yield piece
        if out.tell() > limits.max_file_bytes:
            raise TooLargeError(
                f"The result would be over {limits.max_file_bytes:,} bytes "
                "(EVENHAND_MAX_FILE_BYTES). Send the file in parts, or use `mode=sample`."
            )
        spool().take(out.tell() - counted)
        counted = out.tell()


@contextmanager
def _prefetched(items: Iterator[Item]) -> Iterator[Iterator[Item]]:
    """The same items and errors in the same order, each made while the one before is in use.

    On leaving, the thread has stopped.
    """
    with ThreadPoolExecutor(1) as thread:
        # With the request's context, so that the thread stops too when the client leaves.
        following = partial(copy_context().run, next, items, None)

        def prefetch() -> Iterator[Item]:
            coming = thread.submit(following)
            while (item := coming.result()) is not None:
                coming = thread.submit(following)
                yield item

        yield prefetch()
