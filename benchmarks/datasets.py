"""Adult and COMPAS as the paper prepares them: `group` is 1 for the privileged."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tests.support.samples import ADULT_BINS

ADULT_COLUMNS = ["age", "education-num", "capital-gain", "capital-loss", "hours-per-week"]
COMPAS_COUNTS = ["juv_fel_count", "juv_misd_count", "juv_other_count", "priors_count"]
COMPAS_AGES = ["Less than 25", "25 - 45", "Greater than 45"]


@dataclass(frozen=True)
class Dataset:
    name: str
    frame: pd.DataFrame
    repaired: list[str]

    @property
    def columns(self) -> list[str]:
        return [column for column in self.frame if column not in ("group", "label")]

    def cut(self, seed: int, *shares: float) -> list[pd.DataFrame]:
        order = np.random.default_rng(seed).permutation(len(self.frame))
        ends = (np.cumsum(shares)[:-1] * len(order)).astype(int)
        return [self.frame.iloc[rows].reset_index(drop=True) for rows in np.split(order, ends)]


def adult(data: Path, by: str, repaired: list[str]) -> Dataset:
    raw = pd.read_csv(data / "adult.csv")
    if by == "race":
        raw = raw[raw["race"].isin(["White", "Black"])]
    frame = raw[ADULT_COLUMNS].copy()
    for name, edges in ADULT_BINS.items():
        frame[name] = np.digitize(frame[name], edges)
    frame["group"] = raw[by].isin(["White", "Male"]).astype(int)
    frame["label"] = raw["income"].str.startswith(">50K").astype(int)
    return Dataset(f"Adult, {by}", frame, repaired)


def compas(data: Path, *, one_hot: bool) -> Dataset:
    """The label is 1 for the favourable outcome: no new offence within two years."""
    raw = pd.read_csv(data / "compas.csv")
    frame = raw[COMPAS_COUNTS].copy()
    if one_hot:
        frame = frame.join(
            pd.get_dummies(raw[["c_charge_degree", "age_cat"]], prefix_sep="=", dtype=int)
        )
    else:
        frame["age_cat"] = raw["age_cat"].map(COMPAS_AGES.index)
    frame["group"] = (raw["race"] == "Caucasian").astype(int)
    frame["label"] = 1 - raw["two_year_recid"]
    age = "age_cat=Greater than 45" if one_hot else "age_cat"
    return Dataset("COMPAS, race", frame, ["priors_count", age])
