"""Whether a map does harm to an audit's people.

No map can raise the TV distance over all its features together, since it only mixes. But where
the groups differ otherwise than the population says, it can widen the gap that a cut-off sees.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from evenhand.errors import quoted
from evenhand.notices import Notice, notice
from evenhand.repair.cells import IntArray, add_up
from evenhand.repair.features import Feature, is_unordered
from evenhand.repair.gaps import largest_tv
from evenhand.repair.layouts.selecting import listed
from evenhand.repair.setting import Setting
from evenhand.tables.values import fold
from evenhand.transport import FloatArray


def cut_off_gaps(
    setting: Setting, cells: IntArray, before: FloatArray, after: FloatArray, notices: list[Notice]
) -> dict[str, dict[str, float]]:
    """`before` is the groups' shares of `cells`, and `after` of the target's cells."""
    gaps = {}
    for place, feature in enumerate(setting.source.features):
        was = _widest(feature, cells[:, place], before)
        now = _widest(feature, setting.target.cells[:, place], after)
        gaps[feature.name] = {"before": was, "after": now}
        if now > was + 1e-6:
            detail = (
                f"For these people the repair makes {quoted(feature.name)} worse: a cut-off on it "
                f"could part the groups' selection rates by {was:.3f} before, and {now:.3f} after."
            )
            notices.append(notice("repair-made-gap-worse", detail))
    return gaps


def _widest(feature: Feature, codes: IntArray, shares: FloatArray) -> float:
    margin = add_up(codes, shares, codes.max() + 1)
    if is_unordered(feature):
        return largest_tv(margin)
    return float(np.ptp(margin.cumsum(axis=1), axis=0).max())


def compare_groups(setting: Setting, names: Sequence[str], shares: FloatArray) -> list[Notice]:
    """`shares` is over the source's cells. Groups are matched with the population's by name."""
    known = {
        fold(name): row for name, row in zip(setting.groups, setting.distributions, strict=True)
    }
    if strangers := [name for name in names if fold(name) not in known]:
        detail = (
            f"The map was made for the groups {listed(setting.groups)}, and promises nothing of "
            f"{listed(strangers)}. To audit its own groups, pool these with `keep` and `rest`."
        )
        return [notice("groups-differ-from-map", detail)]
    matched = list(zip(names, shares, strict=True))
    return [
        notice(
            "gap-runs-against-population",
            f"{quoted(a)} and {quoted(b)} differ here in the opposite direction to the "
            "population's table. The repair was made for another gap, and can make this one worse.",
        )
        for (a, ours), (b, theirs) in combinations(matched, 2)
        if (ours - theirs) @ np.sign(known[fold(a)] - known[fold(b)]) < -1e-9
    ]
