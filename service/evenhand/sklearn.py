"""Evenhand in scikit-learn: `pip install ".[sklearn]"`. Both estimators call a running service."""

from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted, validate_data

from evenhand.client import Client

__all__ = ["RepairedClassifier", "Repairer"]


class Repairer(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Draws a repaired row for each row. Other columns pass through; the `key` column is dropped.

    `population` is what `Client.create_population` returned, or an id; `fit` makes a map from it
    and the rows. Give `map_id` instead to use a map that exists. An array's columns are taken to
    be the features, in order. The service's key comes from EVENHAND_API_KEY, and is never pickled.

    Without `key`, a `seed` ties the draw to the row's position: right for an experiment, but rows
    that are served one at a time would all get the same draw, and parity would be lost.
    """

    def __init__(
        self,
        population: Any = None,
        *,
        map_id: str | None = None,
        parity: dict[str, Any] | None = None,
        features: list[str] | str | None = None,
        key: str | None = None,
        seed: int | None = None,
        url: str | None = None,
    ) -> None:
        self.population = population
        self.map_id = map_id
        self.parity = parity
        self.features = features
        self.key = key
        self.seed = seed
        self.url = url

    def fit(self, X: Any, y: Any = None) -> Self:
        if (self.population is None) == (self.map_id is None):
            raise ValueError("Give either `population` or `map_id`.")
        validate_data(self, X, skip_check_array=True)
        with Client(self.url) as client:
            if self.map_id is not None:
                self.map_ = client.get_map(self.map_id)
                self._array_names = self.map_["spec"]["features"]
                return self
            known = self.population
            if isinstance(known, str):
                known = client.request("GET", f"/v1/populations/{known}")
            self._array_names = [feature["name"] for feature in known["features"]]
            self.map_ = client.fit(
                known, self._framed(X), parity=self.parity, features=self.features
            )
        return self

    def transform(self, X: Any) -> Any:
        return self._outcomes(X, "sample")[0]

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        check_is_fitted(self)
        names = getattr(self, "feature_names_in_", self._array_names)
        return np.array([name for name in names if name != self.key], dtype=object)

    def _outcomes(self, X: Any, mode: str) -> tuple[Any, Any]:
        """The repaired rows in X's own form, and the same with the columns that projection adds."""
        check_is_fitted(self)
        validate_data(self, X, skip_check_array=True, reset=False)
        frame = self._framed(X)
        with Client(self.url) as client:
            rows = client.project(self.map_, frame, mode=mode, key=self.key, seed=self.seed)
        own = rows[[name for name in frame.columns if name != self.key]]
        return (own if frame is X else own.to_numpy()), rows

    def _framed(self, X: Any) -> Any:
        if hasattr(X, "columns"):
            return X
        if np.shape(X)[1] != len(self._array_names):
            raise ValueError(f"Give a DataFrame, or an array of just {self._array_names}.")
        return pd.DataFrame(X, columns=self._array_names)


class RepairedClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A trained classifier that sees repaired rows. `fit` fits only the repairer.

    `rule="draw"` classifies one drawn outcome, and keeps the map's promise. `rule="threshold"` is
    the paper's: a row gets the second of two classes if at least `threshold` of its outcomes do,
    by weight. That is not random, and keeps no promise.

    To use this in cross-validation, wrap the classifier in `sklearn.frozen.FrozenEstimator`.
    """

    def __init__(
        self,
        estimator: Any,
        repairer: Repairer,
        *,
        rule: Literal["draw", "threshold"] = "draw",
        threshold: float = 0.05,
    ) -> None:
        self.estimator = estimator
        self.repairer = repairer
        self.rule = rule
        self.threshold = threshold

    def fit(self, X: Any, y: Any = None) -> Self:
        check_is_fitted(self.estimator)
        self.classes_ = self.estimator.classes_
        if self.rule not in ("draw", "threshold"):
            raise ValueError(f'`rule` is "draw" or "threshold", not {self.rule!r}.')
        if self.rule == "threshold" and len(self.classes_) != 2:
            raise ValueError("The threshold rule is for a classifier of two classes.")
        self.repairer_ = clone(self.repairer).fit(X)
        return self

    def predict(self, X: Any) -> Any:
        check_is_fitted(self)
        if self.rule == "draw":
            return self.estimator.predict(self.repairer_.transform(X))
        return self.classes_[(self.predict_proba(X)[:, 1] >= self.threshold - 1e-12).astype(int)]

    def predict_proba(self, X: Any) -> Any:
        """By draw, the classifier's own for the drawn row; by threshold, the outcomes' votes."""
        check_is_fitted(self)
        if self.rule == "draw":
            return self.estimator.predict_proba(self.repairer_.transform(X))
        outcomes, rows = self.repairer_._outcomes(X, "split")
        second = self.estimator.predict(outcomes) == self.classes_[1]
        votes = np.bincount(rows["_index"].to_numpy(), rows["_weight"].to_numpy() * second, len(X))
        return np.column_stack([1 - votes, votes]).clip(0, 1)
