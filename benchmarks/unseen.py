"""Does the repair hold for people it has never seen?

Each of 10 cuts gives 30% to training, 35% to the population and 35% to unseen people. A depth-5
forest is trained on the repaired features. The batch is the training records, without their group.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from fairlearn.postprocessing import ThresholdOptimizer
from sklearn.ensemble import RandomForestClassifier

from benchmarks import common, datasets
from benchmarks.repairing import batch_of, population_of, split
from tests.support.api import Api

CUTS = 10
# Per method: whether the tables are one-way, and the map's options.
METHODS: dict[str, tuple[bool, common.Json]] = {
    "total, the paper's method": (False, {"denoise": False}),
    "**total, denoised**": (False, {}),
    "total, from one-way tables": (True, {}),
    "`min_ratio` 0.8, denoised": (False, {"parity": {"kind": "min_ratio", "value": 0.8}}),
    "`max_tv` 0.05, denoised": (False, {"parity": {"kind": "max_tv", "value": 0.05}}),
}


def scores(people: pd.DataFrame, selected: np.ndarray) -> tuple[float, float]:
    """Disparate impact (group 0 over group 1) and accuracy, from chances of selection."""
    weights, group = people["people"], people["group"]
    rates = (weights * selected).groupby(group).sum() / weights.groupby(group).sum()
    right = np.where(people["label"] == 1, selected, 1 - selected)
    return rates[0] / rates[1], np.average(right, weights=weights)


def one_cut(api: Api, data: datasets.Dataset, seed: int) -> Iterator[tuple[str, float, float]]:
    training, surveyed, unseen = data.cut(seed, 0.3, 0.35, 0.35)
    features = data.repaired
    forest = RandomForestClassifier(max_depth=5, random_state=seed)
    forest.fit(training[features], training["label"])
    # Equal people are projected once, and counted by their number.
    unseen = unseen.value_counts([*features, "group", "label"]).reset_index(name="people")
    yield "no repair", *scores(unseen, forest.predict(unseen[features]))
    for name, (one_way, options) in METHODS.items():
        tables = [[feature] for feature in features] if one_way else [features]
        population = population_of(api, surveyed, tables, sampled=True)
        batch = batch_of(api, population, training[features])
        repair = api.map(population, batch_ids=[batch["id"]], **options)
        rows = split(api, repair, unseen[features])
        chances = (rows["_weight"] * forest.predict(rows[features])).groupby(rows["_index"]).sum()
        yield name, *scores(unseen, chances.to_numpy())
    told = ThresholdOptimizer(estimator=forest, prefit=True, predict_method="predict_proba")
    told.fit(training[features], training["label"], sensitive_features=training["group"])
    everyone = unseen.loc[unseen.index.repeat(unseen["people"])].assign(people=1).reset_index()
    decided = told.predict(
        everyone[features], sensitive_features=everyone["group"], random_state=seed
    )
    yield "Fairlearn's ThresholdOptimizer, told each group", *scores(everyone, decided)
    commoner = np.full(len(unseen), training["label"].mode()[0])
    yield "always the commoner answer", 1.0, scores(unseen, commoner + 1e-12)[1]


def main() -> None:
    folder = common.arguments(__doc__).data
    sets = [
        datasets.adult(folder, "race", ["education-num", "hours-per-week"]),
        datasets.adult(folder, "sex", common.ADULT_FEATURES),
        datasets.compas(folder, one_hot=False),
    ]
    with common.service() as server:
        results = pd.DataFrame(
            [
                (d.name, *row)
                for d in sets
                for seed in range(CUTS)
                for row in one_cut(server.api, d, seed)
            ],
            columns=["data", "method", "impact", "accuracy"],
        )

    def cell(cuts: pd.DataFrame) -> str:
        impact = cuts["impact"]
        return f"{impact.mean():.2f} ± {impact.std():.2f}; {cuts['accuracy'].mean():.3f}"

    rows = [
        [method, *(cell(cuts) for _, cuts in of_method.groupby("data", sort=False))]
        for method, of_method in results.groupby("method", sort=False)
    ]
    common.print_table(["disparate impact; accuracy", *(data.name for data in sets)], rows)


if __name__ == "__main__":
    main()
