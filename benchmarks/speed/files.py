"""A million Adult rows, CSV in and out over HTTP, with keyed draws."""

from functools import partial
from pathlib import Path

import pandas as pd
import polars as pl

from benchmarks import common
from benchmarks.common import paired, seconds
from benchmarks.transfer import count_lines, project_with_curl

ROWS = 1_000_000


def remover_rows_a_second(data: Path) -> float:
    """On Adult's 48,842 rows, in memory, and only the three features that we repair."""
    from benchmarks.paper.baselines import without_disparate_impact

    adult = pd.read_csv(data / "adult.csv")
    people = adult[common.ADULT_FEATURES].assign(
        group=1 * (adult["sex"] == "Male"), label=adult.index % 2
    )
    return (
        len(people)
        / sorted(seconds(partial(without_disparate_impact, people)) for _ in range(3))[1]
    )


def run(data: Path) -> None:
    with common.service() as server, common.scratch_folder() as folder:
        source, ours, theirs = (folder / name for name in ("in.csv", "ours.csv", "theirs.csv"))
        common.write_adult_rows(data, ROWS, source)
        project = partial(
            project_with_curl, server, common.adult_map(server.api, data), source, ours
        )

        def timed(work: partial, out: Path) -> float:
            out.unlink(missing_ok=True)
            return seconds(work)

        copy = partial(lambda: pl.read_csv(source).write_csv(theirs))
        took, copied, ratio = paired(partial(timed, project, ours), partial(timed, copy, theirs), 7)
        assert count_lines(ours) == ROWS + 1
    remover = remover_rows_a_second(data)
    rows = [
        ["polars reading and writing the file", f"{ROWS / copied:,.0f}", "1"],
        ["Evenhand over HTTP", f"{ROWS / took:,.0f}", f"{ratio:.1f}"],
        [
            "AIF360's disparate impact remover, in memory",
            f"{remover:,.0f}",
            f"{ROWS / copied / remover:.0f}",
        ],
    ]
    common.print_table(["", "rows a second", "time over polars's"], rows)
