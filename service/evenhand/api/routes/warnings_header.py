"""The header `Evenhand-Warnings`, kept short enough to pass through a proxy."""

import json
from collections.abc import Sequence

from evenhand.core.notices import Notice, counted, notice, serious_first

# By default nginx answers 502 if all of a reply's headers pass 4,096 bytes together.
MOST_BYTES = 2500
# The characters kept of a serious warning's detail and of a note's, tried in turn.
_DETAIL_LENGTHS = ((1000, 400), (400, 200), (400, 100), (200, 50), (100, 25), (50, 0), (0, 0))


def warnings_header(notices: Sequence[Notice]) -> str:
    """A JSON list, with the serious first. If it is shortened, every code stays, and a last
    warning says so."""
    ordered = serious_first(notices)
    return _as_header(ordered if _fits(ordered) else _shortened(ordered))


def _shortened(notices: list[Notice]) -> list[Notice]:
    # The room goes first to one warning of each kind: a code can come once for every feature.
    firsts: dict[tuple[str, bool], Notice] = {}
    repeats = []
    for warning in notices:
        kind = (warning["code"], warning["serious"])
        if kind in firsts:
            repeats.append(warning)
        else:
            firsts[kind] = warning

    for of_serious, of_note in _DETAIL_LENGTHS:
        kept = [
            _cut(warning, of_serious if warning["serious"] else of_note)
            for warning in firsts.values()
        ]
        if _fits([*kept, _shortening(len(repeats))]):
            break

    for warning in repeats:
        if not _fits([*kept, warning, _shortening(len(repeats))]):
            break
        kept.append(warning)
    return [*serious_first(kept), _shortening(len(notices) - len(kept))]


def _cut(warning: Notice, length: int) -> Notice:
    if len(warning["detail"]) <= length:
        return warning
    return {**warning, "detail": warning["detail"][:length] + "…"}


def _shortening(left_out: int) -> Notice:
    repeats = f", and {counted(left_out, 'warning')} with the same codes left out"
    detail = (
        f"These warnings were shortened to fit in a header{repeats if left_out else ''}. To read "
        "those about the records in full, send the records as JSON."
    )
    return notice("warnings-shortened", detail)


def _fits(notices: Sequence[Notice]) -> bool:
    return len(_as_header(notices)) <= MOST_BYTES


def _as_header(notices: Sequence[Notice]) -> str:
    """All ASCII, so a character is a byte. JSON allows DEL as it is, but a header does not."""
    return json.dumps(notices).replace("\x7f", "\\u007f")
