"""The first byte of every cell in a column, read straight from Arrow's memory.

It costs next to nothing, and shows that most columns need none of the slow, exact checks.
"""

import numpy as np
import polars as pl


def initials(texts: pl.Series) -> set[int]:
    """The bytes that the cells start with; 0 stands for an empty cell."""
    if texts.is_empty():
        return set()
    array = texts.to_arrow(compat_level=pl.CompatLevel.newest())
    # A string view is 16 bytes: the length in four, and then the start of the text, padded with 0.
    views = np.frombuffer(array.buffers()[1], np.uint8)
    first = views[16 * array.offset + 4 :: 16][: len(array)]
    return set(np.flatnonzero(np.bincount(first)).tolist())
