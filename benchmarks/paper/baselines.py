"""AIF360's own methods, with the paper's settings and otherwise their defaults."""

import logging

import numpy as np
import pandas as pd

from benchmarks.paper.trial import Scores, Trial

logging.disable(logging.WARNING)  # on import it lists the optional packages that it lacks

from aif360.algorithms.postprocessing import RejectOptionClassification  # noqa: E402
from aif360.algorithms.preprocessing import LFR, DisparateImpactRemover, Reweighing  # noqa: E402
from aif360.datasets import BinaryLabelDataset  # noqa: E402

GROUPS = {"unprivileged_groups": [{"group": 0}], "privileged_groups": [{"group": 1}]}


def as_dataset(people: pd.DataFrame) -> BinaryLabelDataset:
    return BinaryLabelDataset(df=people, label_names=["label"], protected_attribute_names=["group"])


def without_disparate_impact(people: pd.DataFrame) -> pd.DataFrame:
    repaired = DisparateImpactRemover(repair_level=1.0).fit_transform(as_dataset(people))
    return pd.DataFrame(repaired.features, columns=repaired.feature_names).assign(
        label=people["label"]
    )


def remover(trial: Trial) -> Scores:
    forest = trial.trained_on(without_disparate_impact(trial.training))
    test = without_disparate_impact(trial.test)
    return trial.scores(forest.predict(test[trial.data.columns]), test)


def reweighing(trial: Trial) -> Scores:
    weights = Reweighing(**GROUPS).fit_transform(as_dataset(trial.training)).instance_weights
    return trial.scores(
        trial.trained_on(trial.training, weights).predict(trial.test[trial.data.columns])
    )


def reject_option(trial: Trial) -> Scores:
    def scored(people: pd.DataFrame) -> BinaryLabelDataset:
        dataset = as_dataset(people)
        dataset.scores = trial.forest.predict_proba(people[trial.data.columns])[:, [1]]
        return dataset

    fitted = RejectOptionClassification(**GROUPS).fit(
        as_dataset(trial.validation), scored(trial.validation)
    )
    return trial.scores(fitted.predict(scored(trial.test)).labels.ravel())


def fair_representations(trial: Trial) -> Scores:
    def blind(people: pd.DataFrame) -> BinaryLabelDataset:
        """AIF360 counts the group among the features; the paper's LFR does not see it."""
        dataset = as_dataset(people)
        dataset.features = people[trial.data.columns].to_numpy(float)
        dataset.feature_names = trial.data.columns
        return dataset

    fitted = LFR(**GROUPS, Ax=0.01, Ay=1, Az=1, seed=trial.seed).fit(blind(trial.training))
    return trial.scores(fitted.transform(blind(trial.test)).labels.ravel()) | {"TV": np.nan}
