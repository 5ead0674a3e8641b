"""Audits and policies from group probabilities, through the service, judged against the truth."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
from sklearn.linear_model import LogisticRegression

from benchmarks import common
from benchmarks.common import paired, seconds
from evenhand.client import Client, EvenhandWarning
from tests.support.probable import FEATURES, applicants, fields, lowest_ratio, with_known

DRAWS = 200
RECORDS = 6000
KNOWN = 300
EVERYONE = 2_000_000
JUDGED = 100_000
RESAMPLES = 60
ROWS = 1_000_000
HARD = {"miscalibrated": True, "neighbourhood": 0.3}
COMPAS_FEATURES = [
    "sex", "age", "juv_fel_count", "juv_misd_count", "juv_other_count", "priors_count",
    "c_charge_degree",
]  # fmt: skip


def is_serious(reply: dict) -> bool:
    return any(warning["serious"] for warning in reply["warnings"])


def real_audits(client: Client, data: Path) -> None:
    compas = pd.read_csv(data / "compas-bisg.csv")
    compas = compas.assign(
        selected=1 * (compas["decile_score"] < 5),
        few=compas["race"] == "black",
        probability=compas["p_black"],
    )
    hmda = pd.read_csv(data / "hmda-tract.csv")
    hmda = hmda.assign(
        selected=hmda["approved"], few=hmda["minority"] == 1, probability=hmda["p_minority"]
    )
    rows = []
    for name, people in {
        "COMPAS": compas,
        "HMDA, Louisiana": hmda[hmda["state"] == "LA"],
        "HMDA, Wisconsin": hmda[hmda["state"] == "WI"],
        "HMDA, three states": hmda,
    }.items():
        found = client.audit(
            people[["selected", "probability"]],
            prediction="selected",
            group_probabilities={"few": "probability"},
            reference="other",
        )
        rates = people.groupby("few")["selected"].mean()
        ratios = [of["reference_ratios"]["few"] for of in (found["weighted"], found)]
        rows.append(
            [name, *(f"{x:.3f}" for x in [rates[True] / rates[False], *ratios]), found["verdict"]]
        )
    common.print_table(["data", "true", "weighted", "linear", "verdict"], rows)


def simulated(client: Client, groups: int, known: int, situation: dict) -> list[str]:
    everyone = applicants(EVERYONE, DRAWS, groups, **situation)
    before = lowest_ratio(everyone, everyone["score"] >= 0.5)
    options = {"score": "score", "group_probabilities": fields(groups)}
    found = []
    for seed in range(DRAWS):
        people = with_known(applicants(RECORDS, seed, groups, **situation), known)
        audit = client.audit(people, group="group", cut_off=0.5, **options)
        low, high = audit["disparate_impact_interval"]
        of_audit = [audit["disparate_impact"] - before, low <= before <= high]
        policy = client.fit_policy(
            survey=people, group="group", cut_offs=0.5, features=FEATURES, **options
        )
        judged = everyone.sample(JUDGED, random_state=seed)
        truth = lowest_ratio(judged, client.decide(policy, judged)["_outcome"])
        after = policy["report"]["after"]
        low, high = after["min_ratio_interval"]
        of_policy = [after["min_ratio"] - truth, low <= truth <= high]
        found.append([*of_audit, *of_policy, is_serious(audit) or is_serious(policy)])
    forms = ["+.3f", ".1%", "+.3f", ".1%", ".1%"]
    return list(map(format, np.mean(found, axis=0), forms))


def coverage(client: Client, data: Path) -> None:
    cases = {"calibrated, nobody known": (0, {}), f"faulty, {KNOWN} known": (KNOWN, HARD)}
    rows = [
        [name, groups, *simulated(client, groups, *case)]
        for name, case in cases.items()
        for groups in (2, 4)
    ]
    header = ["audit's error", "covered", "policy's error", "covered", "serious warning"]
    common.print_table(["probabilities", "groups", *header], rows)


def known_people(client: Client, data: Path) -> None:
    """How far an audit of COMPAS's own score is from the count of everyone."""
    people = pd.read_csv(data / "compas-bisg.csv")
    people = people[["p_black"]].assign(
        selected=1 * (people["decile_score"] < 5),
        group=np.where(people["race"] == "black", "black", "other"),
    )
    truth = lowest_ratio(people, people["selected"])
    audit = partial(client.audit, prediction="selected", group="group", reference="other")
    rows = []
    for known in (100, 300, 1000):
        errors = []
        for seed in range(DRAWS):
            drawn = with_known(people.sample(RECORDS, replace=True, random_state=seed), known)
            found = audit(drawn, group_probabilities={"black": "p_black"})
            errors.append(
                [of["reference_ratios"]["black"] - truth for of in (found["counted"], found)]
            )
        rows.append([known, *(f"{error:.3f}" for error in np.sqrt(np.square(errors).mean(axis=0)))])
    common.print_table(["known people", "error of their count", "of the corrected estimate"], rows)


def scored_compas(data: Path) -> pd.DataFrame:
    people = pd.read_csv(data / "compas-bisg.csv")
    design = pd.get_dummies(people[COMPAS_FEATURES])
    design["priors_count"] = np.log1p(design["priors_count"])
    label = 1 - people["two_year_recid"]
    return people[[*COMPAS_FEATURES, "p_black"]].assign(
        score=LogisticRegression(max_iter=2000).fit(design, label).predict_proba(design)[:, 1],
        label=label,
        group=np.where(people["race"] == "black", "black", "other"),
    )


def compas_fits(client: Client, people: pd.DataFrame) -> dict[str, partial]:
    fit = partial(
        client.fit_policy,
        score="score",
        features=COMPAS_FEATURES,
        cut_offs=0.5,
        parity={"kind": "min_ratio", "value": 0.9},
    )
    probable = {"group_probabilities": {"black": "p_black"}}
    partly_known = {"records": people[KNOWN:], "survey": people[:KNOWN], "group": "group"}
    return {
        "everyone's known group": partial(fit, survey=people, group="group"),
        "probabilities alone": partial(fit, people, **probable),
        f"{KNOWN} known people": partial(fit, **partly_known),
        f"{KNOWN} known people and probabilities": partial(fit, **partly_known, **probable),
    }


def compas_policies(client: Client, data: Path) -> None:
    everyone = scored_compas(data)
    found: dict[str, list[list[float]]] = {}
    for seed in range(RESAMPLES):
        people = everyone.sample(RECORDS, replace=True, random_state=seed)
        for name, fit in compas_fits(client, people).items():
            policy = fit()
            outcomes = client.decide(policy, everyone)["_outcome"]
            accuracy = (outcomes == everyone["label"]).mean()
            figures = [lowest_ratio(everyone, outcomes), accuracy, is_serious(policy)]
            found.setdefault(name, []).append(figures)
    rows = []
    for name, figures in found.items():
        ratios, accuracies, serious = np.array(figures, float).T
        spread = f"{ratios.mean():.3f} ± {ratios.std(ddof=1):.3f}"
        rows.append([name, spread, f"{accuracies.mean():.3f}", f"{serious.sum():.0f}"])
    print(f"By the score alone: {lowest_ratio(everyone, everyone['score'] >= 0.5):.3f}")
    common.print_table(["groups come from", "true ratio", "accuracy", "serious warnings"], rows)


def speed(client: Client, data: Path) -> None:
    fits = compas_fits(client, scored_compas(data).sample(RECORDS, replace=True, random_state=0))
    counted_fit, *others = fits.values()
    counted_fit()
    works = {
        "a fit from probabilities alone": (others[0], counted_fit),
        f"a fit with {KNOWN} known people too": (others[-1], counted_fit),
    }
    with common.scratch_folder() as folder:
        for groups in (2, 4):
            people = applicants(ROWS, 0, groups)
            path = folder / f"{groups}.csv"
            pl.from_pandas(people.assign(few=with_known(people, 3000)["group"])).write_csv(path)
            audit = partial(client.audit, path, score="score", cut_off=0.5)
            probable = partial(audit, group_probabilities=fields(groups))
            counted = partial(audit, group="group")
            counted()
            works[f"an audit of a million, {groups} groups"] = (probable, counted)
            works[f"the same, {groups} groups, 3,000 known"] = (
                partial(probable, group="few"),
                counted,
            )
        rows = []
        for name, pair in works.items():
            figures = paired(*(partial(seconds, work) for work in pair), 9)
            rows.append([name, *(f"{figure:.2f}" for figure in figures)])
    common.print_table(["work", "seconds", "with every group known", "ratio"], rows)


PARTS = {
    "audits": real_audits,
    "known": known_people,
    "coverage": coverage,
    "policies": compas_policies,
    "speed": speed,
}

if __name__ == "__main__":
    asked = common.arguments(__doc__, list(PARTS))
    warnings.simplefilter("ignore", EvenhandWarning)
    with common.service() as server, Client(server.url) as connected:
        for part in asked.only:
            PARTS[part](connected, asked.data)
