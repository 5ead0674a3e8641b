"""Evenhand in scikit-learn. Fitting calls a service, and predicting does not."""

from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted, validate_data

from evenhand.client import Client
from evenhand.client.offline import LoadedMap, load

__all__ = ["RepairedClassifier", "Repairer"]


class Repairer(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Draws a repaired row for each row. Other columns pass through; the `key` column is dropped.

    Once fitted it carries its map, and so do its pickles: it needs no service to transform. An
    array's columns are taken to be the features, in order.

    Args:
        population: What `Client.create_population` returned, or its id. `fit` makes a map from it
            and the rows.
        map_id: In place of `population`, a map that exists, or an `@alias`.
        parity: The promise, as in `Client.fit`.
        features: Those to repair. Default: all of the population's.
        key: The column that identifies a person, who then always gets the same outcome.
        seed: Without `key`, it ties the draw to the row's position. That is right for an
            experiment, but rows that are served one at a time would all get the same draw.
        url: The service that `fit` calls. Its key comes from EVENHAND_API_KEY, and is not pickled.

    Attributes:
        map_: The map's description, with its report and certificate.

    Example:
        >>> repairer = Repairer(population, parity={"kind": "min_ratio", "value": 0.8}, key="id")
        >>> make_pipeline(repairer, LogisticRegression()).fit(X, y).predict(X)
    """

    def __init__(
        self,
        population: Any = None,
        *,
        map_id: str | None = None,
        parity: dict[str, Any] | None = None,
        features: list[str] | Literal["auto"] | None = None,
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
            else:
                known = self.population
                if isinstance(known, str):
                    known = client.request("GET", f"/v1/populations/{known}")
                self._array_names = [feature["name"] for feature in known["features"]]
                self.map_ = client.fit(
                    known, self._framed(X), parity=self.parity, features=self.features
                )
            self._loaded = load(client.export(self.map_))
        return self

    def transform(self, X: Any) -> Any:
        return self._outcomes(X, "sample")[0]

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        check_is_fitted(self)
        names = getattr(self, "feature_names_in_", self._array_names)
        return np.array([name for name in names if name != self.key], dtype=object)

    def _outcomes(self, X: Any, mode: Literal["sample", "split"]) -> tuple[Any, Any]:
        """The repaired rows in X's own form, and the same with the columns that projection adds."""
        check_is_fitted(self)
        validate_data(self, X, skip_check_array=True, reset=False)
        frame = self._framed(X)
        rows = self._map().project(frame, mode=mode, key=self.key, seed=self.seed)
        own = rows[[name for name in frame.columns if name != self.key]]
        return (own if frame is X else own.to_numpy()), rows

    def _map(self) -> LoadedMap:
        # A pickle from release 0.1 holds only the map's id, so it needs its service once.
        if not hasattr(self, "_loaded"):
            with Client(self.url) as client:
                self._loaded = load(client.export(self.map_))
        return self._loaded

    def _framed(self, X: Any) -> Any:
        if hasattr(X, "columns"):
            return X
        if np.shape(X)[1] != len(self._array_names):
            raise ValueError(f"Give a DataFrame, or an array of just {self._array_names}.")
        return pd.DataFrame(X, columns=self._array_names)


class RepairedClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A trained classifier that sees repaired rows. `fit` fits only the repairer.

    Args:
        estimator: The trained classifier. For cross-validation, wrap it in
            `sklearn.frozen.FrozenEstimator`.
        repairer: The `Repairer` that goes before it.
        rule: "draw" classifies one drawn outcome, and keeps the map's promise. "threshold" is the
            paper's rule: a row gets the second of two classes if enough of its outcomes do. That
            is not random, and keeps no promise.
        threshold: For that rule, the share of a row's outcomes, by weight, that is enough.

    Example:
        >>> RepairedClassifier(trained, Repairer(population, key="id")).fit(X).predict(X)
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
