"""The methods that split each person into weighted rows: ours, and the barycentre repair."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.common import Json
from benchmarks.paper.trial import Scores, Trial
from benchmarks.repairing import population_of, split
from tests.support.api import WAIT, ok
from tests.support.samples import dense

Repair = Callable[[Trial, pd.DataFrame], pd.DataFrame]
THRESHOLDS = (0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
# On validation data, the threshold nearest to parity among those this near the best accuracy.
# F1 would not do: on COMPAS, selecting everyone scores as well as the forest does.
ACCURACY_KEPT = 0.95


def blind(parity: Json) -> Repair:
    """As in the paper, the groups' tables are counted from the very people who are repaired."""

    def repair(trial: Trial, people: pd.DataFrame) -> pd.DataFrame:
        population = population_of(trial.api, people, [trial.data.repaired], sampled=False)
        return split(
            trial.api, trial.api.map(population, parity=parity), people[trial.data.columns]
        )

    return repair


def barycentre(trial: Trial, people: pd.DataFrame) -> pd.DataFrame:
    """Gordaliza and others' total repair, which is told each person's group.

    The groups are coupled, and both ends of each pair move to the pair's weighted mean, rounded to
    whole numbers, which are all that the forest has seen.
    """
    names = trial.data.repaired
    shares = [people.loc[people["group"] == g, names].value_counts(normalize=True) for g in (0, 1)]
    cells = [share.index.to_frame().to_numpy() for share in shares]
    gaps = abs(cells[0][:, None] - cells[1]) / np.ptp(np.vstack(cells), axis=0)
    body = {
        "source": shares[0].tolist(),
        "target": shares[1].tolist(),
        "cost": gaps.sum(axis=2).tolist(),
    }
    job = ok(trial.api.post("/v1/couplings", json=body | {"epsilon": 0.01}, headers=WAIT))
    plan = dense(trial.api.result(job)["plan"], gaps.shape[:2])
    ends, second = np.nonzero(plan), people["group"].mean()
    middles = np.rint((1 - second) * cells[0][ends[0]] + second * cells[1][ends[1]]).astype(int)
    columns = [*names, *(f"new {name}" for name in names)]
    moves = pd.concat(
        pd.DataFrame(np.c_[cells[g][ends[g]], middles], columns=columns).assign(
            group=g, _weight=plan[ends] / shares[g].to_numpy()[ends[g]]
        )
        for g in (0, 1)
    )
    moves = moves.groupby(list(moves.columns[:-1]), as_index=False).sum()
    rows = people.reset_index(names="_index").merge(moves, on=[*names, "group"])
    return rows.assign(**{name: rows[f"new {name}"] for name in names})


def by_threshold_and_by_draw(trial: Trial, repair: Repair) -> tuple[Scores, Scores]:
    """Scores under the paper's rule, and those to expect if each person's outcome is drawn."""

    def outcomes(people: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        rows = repair(trial, people)
        rows["group"], rows["score"] = (
            people["group"].to_numpy()[rows["_index"]],
            trial.predict(rows),
        )
        # A person's outcomes with the same decision count as one.
        merged = rows.groupby(["_index", "score"], as_index=False)["_weight"].sum()
        return rows, merged.rename(columns={"_index": "index", "_weight": "weight"})

    def decided(merged: pd.DataFrame, threshold: float) -> pd.DataFrame:
        body = {"rows": merged.to_dict("records"), "threshold": threshold}
        return pd.DataFrame(ok(trial.api.post("/v1/decisions", json=body))["decisions"])

    means = decided(outcomes(trial.validation)[1], 0.5)["score"].to_numpy()
    tried = pd.DataFrame(
        [trial.audit(trial.validation, 1.0 * (means >= t)) for t in THRESHOLDS], THRESHOLDS
    )
    good = tried[tried["accuracy"] >= ACCURACY_KEPT * tried["accuracy"].max()]
    threshold = float(np.log(good["DI"]).abs().idxmin())
    rows, merged = outcomes(trial.test)
    final = decided(merged, threshold)
    ruled, drawn = (
        trial.scores(final[column].to_numpy(), rows) for column in ("decision", "score")
    )
    return ruled | {"threshold": threshold}, drawn
