"""Whether reports tell the truth on untidy data: many surveys of each made-up lender."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import common
from benchmarks.paper import style
from benchmarks.policies import tasks
from evenhand.client import Client, EvenhandWarning
from tests.support.lender import FURTHER_SITUATIONS, SITUATIONS, Situation

EVEN_ODDS = 0.5
CONFIDENT = 0.9
WHEN = {"before": "_outcome_before", "after": "_outcome"}


@dataclass(frozen=True)
class Study:
    criterion: str
    promised: float
    surveys: int
    left_out: tuple[str, ...] = ()
    """Situations in which the criterion is refused."""


SELECTION = Study("selection", 0.8, 60)
OPPORTUNITY = Study("opportunity", 0.9, 40, ("customers only", "outcomes of the approved only"))


@dataclass(frozen=True)
class Trial:
    situation: str
    confidence: float
    is_serious: bool
    names_the_cause: bool
    reported_before: float
    true_before: float
    reported_after: float
    true_after: float
    covered_before: bool
    covered_after: bool


def trials(client: Client, study: Study, name: str, situation: Situation, seed: int) -> list[Trial]:
    survey, records = situation.draw(seed)
    unseen = situation.unseen(seed)
    found = []
    for confidence in (EVEN_ODDS, CONFIDENT):
        options = situation.options | {"confidence": confidence, "criterion": study.criterion}
        options["parity"] = {"kind": "min_ratio", "value": study.promised}
        if study.criterion == "opportunity":
            options["label"] = "repaid"
        policy = client.fit_policy(records, survey=survey, group="group", score="score", **options)
        decided = client.decide(policy, unseen)
        figures = {}
        for when, column in WHEN.items():
            rates = tasks.rates(decided, decided[column], study.criterion, "repaid")
            truth = rates.min() / rates.max()
            low, high = policy["report"][when]["min_ratio_interval"]
            figures[f"reported_{when}"] = policy["report"][when]["min_ratio"]
            figures[f"true_{when}"] = truth
            figures[f"covered_{when}"] = low <= truth <= high
        serious = {warning["code"] for warning in policy["warnings"] if warning["serious"]}
        found.append(Trial(name, confidence, bool(serious), situation.cause in serious, **figures))
    return found


def row(study: Study, name: str, fits: pd.DataFrame) -> list[str]:
    """Errors are of all the fits. Coverage and confidence are of those with no serious warning."""
    errors = [(fits[f"reported_{when}"] - fits[f"true_{when}"]).mean() for when in WHEN]
    trusted = fits[~fits["is_serious"]]
    confident = trusted[trusted["confidence"] == CONFIDENT]
    shares = [
        trusted["covered_before"].mean(),
        trusted["covered_after"].mean(),
        (confident["true_after"] >= study.promised).mean(),
    ]
    warned = f"{fits['is_serious'].sum()}"
    if fits["names_the_cause"].any():
        warned += f" ({fits['names_the_cause'].sum()} name the cause)"
    return [
        name,
        *(f"{error:+.3f}" for error in errors),
        *("" if np.isnan(share) else f"{share:.1%}" for share in shares),
        warned,
    ]


def plot(fits: pd.DataFrame) -> None:
    figure = style.new_figure(9, 4.4)
    for panel, when in zip(figure.subplots(1, 2), WHEN, strict=True):
        columns = [f"true_{when}", f"reported_{when}"]
        for is_serious, colour, label in (
            (False, style.BLUE, "no serious warning"),
            (True, style.ORANGE, "a serious warning"),
        ):
            chosen = fits[fits["is_serious"] == is_serious]
            panel.plot(*chosen[columns].to_numpy().T, ".", ms=2, alpha=0.35, color=colour)
            by_case = chosen.groupby(["situation", "confidence"])[columns]
            means = by_case.mean()[by_case.size() >= SELECTION.surveys / 2]
            panel.plot(*means.to_numpy().T, "o", ms=6, color=colour, mec="white", label=label)
        panel.axline((0.8, 0.8), slope=1, color=style.GREY, lw=1, zorder=0)
        panel.set(title=f"{when} the policy", xlabel="true ratio", ylabel="reported ratio")
    panel.legend(loc="upper center")
    style.save(figure, "policy-calibration")


def run(_: Path, study: Study = SELECTION) -> None:
    warnings.simplefilter("ignore", EvenhandWarning)
    with common.service() as server, Client(server.url) as client:
        fits = pd.DataFrame(
            trial
            for name, situation in (SITUATIONS | FURTHER_SITUATIONS).items()
            if name not in study.left_out
            for seed in range(study.surveys)
            for trial in trials(client, study, name, situation, seed)
        )
    rows = [row(study, str(name), alike) for name, alike in fits.groupby("situation", sort=False)]
    rows.append(row(study, "all fits with no serious warning", fits[~fits["is_serious"]]))
    header = ["situation", "error before", "error after", "covered before", "covered after"]
    common.print_table([*header, "0.9 held", f"serious, of {2 * study.surveys}"], rows)
    if study is SELECTION:
        plot(fits)
