"""The options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from evenhand.core.options import Topic


class Mode(StrEnum):
    SAMPLE = "sample"
    SPLIT = "split"


class OnInvalid(StrEnum):
    ERROR = "error"
    PASS = "pass"


def existing_file(about: str) -> Any:
    return typer.Argument(exists=True, dir_okay=False, help=about, show_default=False)


def in_panel(panel: str, about: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=about, rich_help_panel=panel, show_default=False, **more)


TABLE = "How to read POPULATION"
DRAWS = "Repairing"
SERVICE = "The service"
GROUPS = Topic.GROUPS
PROMISE = Topic.PROMISE

PopulationFile = Annotated[Path, existing_file("A table of how each group is distributed.")]
RecordsFile = Annotated[Path, existing_file("The records: CSV, xlsx, Parquet, JSON or JSON Lines.")]
OptionalRecordsFile = Annotated[Path | None, existing_file("The records that the map is for.")]
MapReference = Annotated[str, typer.Argument(metavar="MAP", help="A map's id, or @alias.")]
PolicyReference = Annotated[
    str,
    typer.Argument(metavar="POLICY", help="A policy's id, an @alias, or its export's file."),
]
Out = Annotated[
    Path, typer.Option("--out", "-o", help="The repaired file; its suffix sets the format.")
]
Report = Annotated[Path | None, typer.Option(help="Also write the auditor's report, as HTML.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, also for an error.")]

Limit = Annotated[int, typer.Option(min=1, help="How many, newest first.")]
Note = Annotated[str | None, typer.Option(help="Why the alias is moved, for the history.")]
Stamp = Annotated[
    bool, typer.Option("--stamp", help="Add a column with the id of the map or the policy.")
]

Group = Annotated[
    list[str] | None,
    in_panel(TABLE, "The group column. Several are crossed. Default: one column per group."),
]
Count = Annotated[
    str | None, in_panel(TABLE, "The column of counts. Without it, a row is a person.")
]
Feature = Annotated[list[str] | None, in_panel(TABLE, "A feature to repair. Repeatable.")]
Bins = Annotated[
    list[str] | None, in_panel(TABLE, "Inner edges, as age:26,36,46, or age:auto. Repeatable.")
]
Keep = Annotated[list[str] | None, in_panel(TABLE, "Keep only this group. Repeatable.")]
Rest = Annotated[str | None, in_panel(TABLE, "With --keep: pool the other groups under this name.")]
Where = Annotated[list[str] | None, in_panel(TABLE, "Keep only rows like year:2024. Repeatable.")]
Cumulative = Annotated[bool, in_panel(TABLE, "The counts are cumulative.", "--cumulative")]
TableOption = Annotated[
    list[str] | None,
    in_panel(TABLE, "Any other upload option, as sheet=Data.", metavar="NAME=VALUE"),
]
GroupFile = Annotated[
    list[Path] | None,
    typer.Option(
        help="With one table for each group: another group's. Repeatable.",
        exists=True,
        dir_okay=False,
        rich_help_panel=TABLE,
    ),
]
RecordsOption = Annotated[
    list[str] | None,
    typer.Option(
        help="An option for reading RECORDS, such as sheet=Data. Repeatable.", metavar="NAME=VALUE"
    ),
]

MinRatio = Annotated[
    float | None, in_panel(PROMISE, "0.8 is the four-fifths rule. Default: total repair.")
]
MaxTv = Annotated[
    float | None, in_panel(PROMISE, "The largest gap in selection rates, such as 0.05.")
]
Theta = Annotated[float | None, in_panel(PROMISE, "The paper's bound on each cell.")]
Epsilon = Annotated[float | None, in_panel(PROMISE, "Entropic regularisation. Default: 0.01.")]

KeepOrder = Annotated[
    bool, in_panel(PROMISE, "A higher value never does worse. For one feature.", "--keep-order")
]
CostWeight = Annotated[
    list[str] | None,
    in_panel(
        PROMISE,
        "The cost of moving a feature by one unit.",
        "--cost-weight",
        metavar="FEATURE=COST",
    ),
]
Weight = Annotated[str | None, in_panel(TABLE, "The column of survey weights.")]
RecordsWeight = Annotated[str | None, typer.Option(help="The column of weights in RECORDS.")]
OnInvalidOption = Annotated[
    OnInvalid, typer.Option(help="pass: go on past records that cannot be read, and count them.")
]
Key = Annotated[
    str | None, in_panel(DRAWS, "The id column: a person then always gets the same outcome.")
]
Seed = Annotated[int | None, in_panel(DRAWS, "Makes the draws repeatable.")]
ModeOption = Annotated[
    Mode, in_panel(DRAWS, "sample (default): one outcome. split: all, with weights.")
]


def parity_of(min_ratio: float | None, max_tv: float | None, theta: float | None) -> dict[str, Any]:
    values = {"min_ratio": min_ratio, "max_tv": max_tv, "theta": theta}
    given = [{"kind": kind, "value": value} for kind, value in values.items() if value is not None]
    if len(given) > 1:
        raise typer.BadParameter("Give only one of --min-ratio, --max-tv and --theta.")
    return given[0] if given else {"kind": "total"}


def query_of(pairs: list[str] | None, **named: Any) -> dict[str, Any]:
    """As `with_pairs`, for flags that are false or empty when they are not given."""
    return with_pairs({name: value for name, value in named.items() if value}, pairs)


def with_pairs(flags: dict[str, Any], pairs: list[str] | None) -> dict[str, Any]:
    """The flags that were given, and then the options that are written as NAME=VALUE."""
    options = {name: value for name, value in flags.items() if value is not None}
    for pair in pairs or ():
        name, equals, value = pair.partition("=")
        if not equals:
            raise typer.BadParameter(f"Write the option {pair!r} as NAME=VALUE.")
        earlier = options.get(name, [])
        options[name] = [*earlier, value] if isinstance(earlier, list | tuple) else [earlier, value]
    return options


def cost_weights_of(pairs: list[str] | None) -> dict[str, float] | None:
    try:
        return {name: float(cost) for name, (cost,) in query_of(pairs).items()} or None
    except ValueError:
        raise typer.BadParameter(
            "Give each feature once, as age=0.1.", param_hint="--cost-weight"
        ) from None


def invalid_option(on_invalid: OnInvalid) -> str | None:
    """The default is left out, so that `--records-option on_invalid=pass` does not clash with
    it."""
    return None if on_invalid == OnInvalid.ERROR else str(on_invalid)
