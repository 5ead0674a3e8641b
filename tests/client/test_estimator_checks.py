"""scikit-learn's own checks of an estimator. They give arrays, whose first column is `x0`."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.utils.estimator_checks import check_estimator

from evenhand.client import Client
from evenhand.sklearn import PolicyClassifier, RepairedClassifier, Repairer
from tests.support.api import ok

pytestmark = pytest.mark.filterwarnings("ignore")

WITHOUT_A_KEY = dict.fromkeys(
    ["check_methods_sample_order_invariance", "check_methods_subset_invariance"],
    "Without `key`, a draw follows the row's position.",
)


@pytest.fixture
def repairer(server):
    census = pd.DataFrame(
        {"x0": np.linspace(-3, 3, 13), "A": range(20, 33), "B": range(32, 19, -1)}
    )
    population = ok(server.api.upload(census.to_csv(index=False)), 201)
    return Repairer(population, parity={"kind": "min_ratio", "value": 0.9}, seed=0, url=server.url)


def test_repairer(repairer):
    check_estimator(repairer, expected_failed_checks=WITHOUT_A_KEY)


def test_repaired_classifier(repairer):
    classifier = RepairedClassifier(LogisticRegression(), repairer)
    check_estimator(classifier, expected_failed_checks=WITHOUT_A_KEY)


def test_policy_classifier(server):
    """The policy is given, as the checks' 10 to 30 rows are too few to fit one."""
    random = np.random.default_rng(0)
    group = random.integers(2, size=2000)
    x0 = random.normal(group, 1)
    survey = pd.DataFrame({"x0": x0, "p": 1 / (1 + np.exp(random.normal(0.5 - x0))), "g": group})
    with Client(server.url) as client:
        policy = client.fit_policy(
            survey=survey,
            group="g",
            score="p",
            cut_offs=0.5,
            parity={"kind": "min_ratio", "value": 0.65},
        )
    check_estimator(PolicyClassifier(LogisticRegression(), policy_id=policy["id"], url=server.url))
