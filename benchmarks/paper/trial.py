"""One cut of Section 5: its three parts, the trained forest, and how a method is scored."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier

from benchmarks.datasets import Dataset
from tests.support.api import Api, ok

Scores = dict[str, float]


@dataclass
class Trial:
    api: Api
    data: Dataset
    seed: int

    def __post_init__(self) -> None:
        self.training, self.test, self.validation = self.data.cut(self.seed, 0.4, 0.4, 0.2)

    @cached_property
    def forest(self) -> RandomForestClassifier:
        return self.trained_on(self.training)

    def trained_on(
        self, people: pd.DataFrame, weights: np.ndarray | None = None
    ) -> RandomForestClassifier:
        forest = RandomForestClassifier(max_depth=5, random_state=self.seed)
        return forest.fit(people[self.data.columns], people["label"], sample_weight=weights)

    def predict(self, rows: pd.DataFrame) -> np.ndarray:
        """The forest's decisions, worked out once for each distinct row."""
        same = rows.groupby(self.data.columns, sort=False).ngroup().to_numpy()
        return self.forest.predict(rows[self.data.columns].drop_duplicates())[same]

    def audit(self, people: pd.DataFrame, selected: np.ndarray) -> Scores:
        """`selected` is each person's decision, or their chance of being selected."""
        both = pd.concat([people.assign(p=1, w=selected), people.assign(p=0, w=1 - selected)])
        records = both.groupby(["group", "label", "p"], as_index=False)["w"].sum()
        fields = {"group": "group", "prediction": "p", "label": "label", "weight": "w"}
        records["w"] = records["w"].clip(lower=0)
        found = ok(
            self.api.post("/v1/audits", json={"records": records.to_dict("records"), **fields})
        )
        rates = found["selection_rates"]
        impact = rates["0"] / rates["1"] if rates["1"] else np.nan
        accuracy = np.where(people["label"] == 1, selected, 1 - selected).mean()
        return {"DI": impact, "accuracy": accuracy} | {
            f"F1 {k}": found["f1"][k] for k in ("micro", "macro", "weighted")
        }

    def scores(self, selected: np.ndarray, features: pd.DataFrame | None = None) -> Scores:
        """On the test part. `features` are its rows as the method changed them, if it did."""
        rows = self.test if features is None else features
        weights = rows.get("_weight", pd.Series(1.0, rows.index))
        mass = weights.groupby([rows[name] for name in (*self.data.repaired, "group")]).sum()
        shares = mass.unstack(fill_value=0).apply(lambda column: column / column.sum())
        return self.audit(self.test, selected) | {"TV": (shares[0] - shares[1]).abs().sum() / 2}
