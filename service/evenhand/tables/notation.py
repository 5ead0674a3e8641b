"""Telling from a file's own numbers whether it writes one and a half as 1.5 or as 1,5."""

import re
from collections.abc import Iterable, Sequence

from evenhand.tables.values import DecimalMark, number_readings

_MONEY = re.compile(r"[$£€] ?[0-9][0-9.,]*[0-9]")
_ROUND_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}([.,])[0-9]{2}0")


def infer_decimal(
    columns: Iterable[Sequence[str]], usual: DecimalMark | None
) -> DecimalMark | None:
    """The mark that the cells prove; "either" if they prove both, and None if neither."""
    proven: set[DecimalMark] = set()
    labelled: set[DecimalMark] = set()
    in_doubt = ""
    for cells in columns:
        marked = [cell for cell in cells if ("." in cell or "," in cell) and len(cell) < 120]
        for cell in marked:
            readings = number_readings(cell)
            if len(readings) > 1:
                in_doubt += cell
            elif not cell.rstrip().endswith((".", ",")):
                proven.update(readings)
            labelled.update(mark for text in _MONEY.findall(cell) for mark in number_readings(text))
        if not proven and usual != "." and any(cell.strip().isdigit() for cell in cells):
            # No number format writes decimals as both "800" and "1.200", so that is thousands.
            groupers = {m[1] for cell in marked if (m := _ROUND_THOUSANDS.fullmatch(cell.strip()))}
            proven.update("." if grouper == "," else "," for grouper in groupers)
    # A label such as "$10,000 or more" vouches for "1,200", but says nothing of "1.200":
    # a spreadsheet changes its numbers with its locale, and leaves its text alone.
    proven = proven or {mark for mark in labelled if mark not in in_doubt}
    return "either" if len(proven) > 1 else next(iter(proven), None)
