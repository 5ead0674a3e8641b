"""Evenhand in scikit-learn. Fitting calls a service, and predicting does not."""

from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin, clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_predict
from sklearn.utils.validation import check_is_fitted, validate_data

from evenhand.client import Client
from evenhand.client.offline import LoadedExport, load
from evenhand.core.decision_columns import decision_columns

__all__ = ["PolicyClassifier", "RepairedClassifier", "Repairer"]

_SCORE = "model_score"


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

    def _map(self) -> LoadedExport:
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


class PolicyClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A classifier of two classes whose decisions keep a parity promise, without anyone's group.

    The second class is the favourable one. The adjustment acts on each row's estimated group, which
    some laws forbid. Once fitted it carries its policy, and needs no service to predict.

    Args:
        estimator: A classifier. If it is trained, `fit` uses `X` as the records that the policy is
            for. If not, `fit` first trains a clone on `X` and `y`; the policy is then made from
            the survey alone, as scores on training rows are not like those on new ones.
        survey: A frame of people who were not trained on, with the columns of `X` and their group.
        group: The survey's column of groups. Several are crossed.
        population: In place of a survey, what `Client.create_population` returned, or its id.
        policy_id: In place of either, a policy that exists, or an `@alias`.
        parity: The promise. Default: `{"kind": "min_ratio", "value": 0.8}`.
        confidence: The chance that the promise holds among new people.
        cut_off: The score that passes. Default: a probability of 0.5, or a decision function of 0.
        select_share: In place of `cut_off`, the share of rows that are to pass.
        keep_share: Keep the share that passes as it was. Default: true with `select_share`.
        moves: With "up", no row that the estimator favours loses that.
        features: What the adjustment may depend on. Default: the columns of `X`, except ids.
        categorical: Features whose numbers are only codes.
        weight: The survey's column of weights.
        keep: Keep only these groups.
        rest: With `keep`, pool the other groups under this name.
        url: The service that `fit` calls. Its key comes from EVENHAND_API_KEY, and is not pickled.

    Attributes:
        estimator_: The trained classifier.
        policy_: The policy's description, with its report and certificate.

    Example:
        >>> fair = PolicyClassifier(trained, survey, "sex", confidence=0.9).fit(X)
        >>> fair.predict(X_new)
    """

    def __init__(
        self,
        estimator: Any,
        survey: Any = None,
        group: str | list[str] | None = None,
        *,
        population: Any = None,
        policy_id: str | None = None,
        parity: dict[str, Any] | None = None,
        confidence: float = 0.5,
        cut_off: float | None = None,
        select_share: float | None = None,
        keep_share: bool | None = None,
        moves: Literal["any", "up"] = "any",
        features: list[str] | None = None,
        categorical: list[str] | None = None,
        weight: str | None = None,
        keep: list[str] | None = None,
        rest: str | None = None,
        url: str | None = None,
    ) -> None:
        self.estimator = estimator
        self.survey = survey
        self.group = group
        self.population = population
        self.policy_id = policy_id
        self.parity = parity
        self.confidence = confidence
        self.cut_off = cut_off
        self.select_share = select_share
        self.keep_share = keep_share
        self.moves = moves
        self.features = features
        self.categorical = categorical
        self.weight = weight
        self.keep = keep
        self.rest = rest
        self.url = url

    def fit(self, X: Any, y: Any = None, *, sensitive_features: Any = None) -> Self:
        """Make the policy.

        Args:
            X: Rows like those that will be decided.
            y: Their classes, which are needed only if the estimator is not trained.
            sensitive_features: In place of `survey`, each row's group: `X` is then the survey.

        Returns:
            This classifier.
        """
        sources = (self.survey, self.population, self.policy_id, sensitive_features)
        if sum(source is not None for source in sources) != 1:
            raise ValueError(
                "Give one of `survey`, `population`, `policy_id` and `sensitive_features`."
            )
        validate_data(self, X, skip_check_array=True)
        trained = _is_fitted(self.estimator)
        self.estimator_ = self.estimator if trained else clone(self.estimator).fit(X, y)
        self.classes_ = self.estimator_.classes_
        if len(self.classes_) != 2:
            raise ValueError("Only binary classification is supported by a policy.")
        with Client(self.url) as client:
            if self.policy_id is not None:
                self.policy_ = client.get_policy(self.policy_id)
            else:
                self.policy_ = self._new_policy(client, X, y, sensitive_features, trained)
            self._loaded = load(client.export(self.policy_))
        spec = self.policy_["spec"]
        if len(spec["cut_offs"]) != 1 or spec["better"] != "higher":
            raise ValueError("A classifier needs a policy of one cut-off, above which is better.")
        return self

    def predict(self, X: Any) -> Any:
        outcomes = self._decided(X, explain=False)["_outcome"].to_numpy(np.int64)
        return self.classes_[outcomes]

    def decision_function(self, X: Any) -> Any:
        """The adjusted score, less the cut-off. A row passes if this is not negative."""
        decided, spec = self._decided(X, explain=True), self.policy_["spec"]
        return (decided[spec["score"]] + decided["_adjustment"] - spec["cut_offs"][0]).to_numpy()

    def explain(self, X: Any) -> pd.DataFrame:
        """A frame with each row's score, its outcome, and each feature's part in its adjustment."""
        decided, spec = self._decided(X, explain=True), self.policy_["spec"]
        return decided[[spec["score"], *decision_columns(spec, explain=True)]]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def __getstate__(self) -> dict[str, Any]:
        # A fitted classifier's pickle goes into production, where people's groups must not.
        state = dict(super().__getstate__())
        return state | {"survey": None} if hasattr(self, "policy_") else state

    def _new_policy(
        self, client: Client, X: Any, y: Any, groups: Any, trained: bool
    ) -> dict[str, Any]:
        survey, group, records = None, self.group, X
        if groups is not None:
            known = pd.DataFrame(np.asarray(groups).reshape(len(X), -1)).add_prefix("_group_")
            group, records = list(known.columns), None
            survey = (
                self._scored(X, _SCORE, None if trained else y).reset_index(drop=True).join(known)
            )
        elif self.survey is not None:
            if not hasattr(self.survey, "columns") or group is None:
                raise ValueError("Give the `survey` as a frame, and name its column as `group`.")
            whole = _as_pandas(self.survey)
            extra = [*([group] if isinstance(group, str) else group), *filter(None, [self.weight])]
            own = (
                whole[list(self.feature_names_in_)]
                if hasattr(self, "feature_names_in_")
                else whole.drop(columns=extra).to_numpy()
            )
            survey = self._scored(own, _SCORE).assign(
                **{name: whole[name].to_numpy() for name in extra}
            )
            records = X if trained else None
        default_cut_off = 0.5 if hasattr(self.estimator_, "predict_proba") else 0.0
        by_default = self.cut_off is None and self.select_share is None
        return client.fit_policy(
            None if records is None else self._scored(records, _SCORE, None if trained else y),
            score=_SCORE,
            survey=survey,
            group=group,
            population_id=self.population,
            cut_offs=default_cut_off if by_default else self.cut_off,
            select_shares=self.select_share,
            parity=self.parity,
            confidence=self.confidence,
            features=self.features,
            categorical=self.categorical,
            keep_share=self.keep_share,
            moves=self.moves,
            weight=self.weight,
            keep=self.keep,
            rest=self.rest,
        )

    def _scored(self, X: Any, score: str, y: Any = None) -> pd.DataFrame:
        """The rows as a frame, with their scores. Given `y`, they are scored out of sample."""
        method = (
            "predict_proba" if hasattr(self.estimator_, "predict_proba") else "decision_function"
        )
        if y is None:
            scores = getattr(self.estimator_, method)(X)
        else:
            scores = cross_val_predict(self.estimator, X, y, method=method)
        frame = (
            _as_pandas(X) if hasattr(X, "columns") else pd.DataFrame(np.asarray(X)).add_prefix("x")
        )
        return frame.assign(**{score: scores[:, 1] if scores.ndim > 1 else scores})

    def _decided(self, X: Any, *, explain: bool) -> pd.DataFrame:
        check_is_fitted(self)
        validate_data(self, X, skip_check_array=True, reset=False)
        return self._loaded.decide(self._scored(X, self.policy_["spec"]["score"]), explain=explain)


def _is_fitted(estimator: Any) -> bool:
    try:
        check_is_fitted(estimator)
    except NotFittedError:
        return False
    return True


def _as_pandas(frame: Any) -> pd.DataFrame:
    return (
        frame if isinstance(frame, pd.DataFrame) else pd.DataFrame(frame.to_dict(as_series=False))
    )
