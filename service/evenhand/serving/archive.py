"""The compact form of an export: a zip of its JSON, with each long list as a NumPy file.

The list at `weights.values` is the member `weights/values.npy`, and `export.json` has the rest.
Read back, it is the same document as the JSON export, and is checked in the same way.
"""

import io
import json
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from tokenize import TokenError
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from evenhand.core.errors import InvalidInputError

ZIP_MEDIA_TYPE, ZIP_MAGIC = "application/zip", b"PK\x03\x04"
_DOCUMENT = "export.json"
_BLOCK_BYTES = 1 << 20


def write_archive(export: Mapping[str, Any]) -> Iterator[bytes]:
    """In pieces, so that it is never held whole."""
    arrays: dict[str, NDArray[Any]] = {}
    document, out = _without_arrays(export, "", arrays), _Outbox()
    with ZipFile(out, "w") as archive:
        archive.writestr(ZipInfo(_DOCUMENT), json.dumps(document, allow_nan=False), ZIP_DEFLATED)
        for path, array in arrays.items():
            entry, is_index = ZipInfo(f"{path}.npy"), array.dtype.kind == "i"
            # Indices shrink to almost nothing, and the digits of weights not at all.
            entry.compress_type = ZIP_DEFLATED if is_index else ZIP_STORED
            array = np.ascontiguousarray(
                array, np.min_scalar_type(array.max()) if is_index else None
            )
            with archive.open(entry, "w") as member:
                npy.write_array_header_1_0(member, npy.header_data_from_array_1_0(array))
                content = array.reshape(-1).view(np.uint8)
                for start in range(0, len(content), _BLOCK_BYTES):
                    member.write(content[start : start + _BLOCK_BYTES].tobytes())
                    yield out.take()
    yield out.take()


def unpacked_size(file: IO[bytes]) -> int:
    """No more than this is ever read from it."""
    with _damage(), ZipFile(file) as archive:
        return sum(entry.file_size for entry in archive.infolist())


def read_archive(file: IO[bytes], parse: Callable[[IO[bytes]], Any] = json.load) -> Any:
    """The export, with its long lists as arrays."""
    with _damage(), ZipFile(file) as archive:
        with archive.open(_DOCUMENT) as member:
            document = parse(member)
        for name in archive.namelist():
            if name.endswith(".npy"):
                *parents, field = name.removesuffix(".npy").split("/")
                holder = document
                for parent in parents:
                    holder = holder[parent]
                with archive.open(name) as member:
                    holder[field] = _read_array(member)
        return document


def _without_arrays(part: Mapping[str, Any], path: str, arrays: dict[str, NDArray[Any]]) -> Any:
    rest = {}
    for name, value in part.items():
        if isinstance(value, np.ndarray):
            arrays[path + name] = value
        else:
            is_object = isinstance(value, dict)
            rest[name] = _without_arrays(value, f"{path}{name}/", arrays) if is_object else value
    return rest


def _read_array(member: IO[bytes]) -> NDArray[Any]:
    """`numpy.load` would allocate whatever size the header claims."""
    npy.read_magic(member)
    shape, by_column, kind = npy.read_array_header_1_0(member)
    if not (kind.kind in "iu" or kind == np.float64) or len(shape) not in (1, 2) or 0 in shape:
        raise ValueError("not a list of numbers")
    content = bytearray()
    while block := member.read(_BLOCK_BYTES):
        content += block
    return np.frombuffer(content, kind).reshape(shape, order="F" if by_column else "C")


class _Outbox(io.RawIOBase):
    """It cannot seek, so the zip is written from start to end."""

    def __init__(self) -> None:
        self._blocks: list[bytes] = []

    def write(self, block: Any) -> int:
        self._blocks.append(bytes(block))
        return len(block)

    def take(self) -> bytes:
        blocks, self._blocks = self._blocks, []
        return b"".join(blocks)


@contextmanager
def _damage() -> Iterator[None]:
    try:
        yield
    except (
        BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        LookupError,
        TypeError,
        ValueError,
        SyntaxError,
        RuntimeError,
        TokenError,
    ):
        raise InvalidInputError(
            "This is not a whole export in a zip: it is cut short, damaged or something else. "
            "Export it again."
        ) from None
