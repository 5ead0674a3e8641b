"""Evenhand in scikit-learn. Fitting calls a service, and predicting does not."""

import os
from collections.abc import Iterable
from inspect import currentframe, signature
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin, clone, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing, get_tags
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

from evenhand.client import Client, model_scores
from evenhand.client.errors import warn_of
from evenhand.client.likeness import are_unlike
from evenhand.client.model_scores import Observed
from evenhand.client.offline import LoadedExport, load
from evenhand.client.options import ByField
from evenhand.core.decision_columns import decision_columns
from evenhand.core.errors import listed
from evenhand.core.notices import notice
from evenhand.core.people.field_values import ANY_FIELD, as_field_values
from evenhand.core.values import as_text, find_name, may_be_a_record

__all__ = ["PolicyClassifier", "RepairedClassifier", "Repairer"]

_SCORE = "model_score"
_WEIGHT = "_sample_weight"
_LABEL = "_label"
_FOLDS = 5
_ENDS_OF_A_PROBABILITY = {"0", "1"}
_LEAST_MARGIN = np.finfo(np.float64).tiny
_KEEPING_IT_TRAINED = (
    "Cloning discards a model's training, and cross-validation, searches and most wrappers clone. "
    "To keep a model trained, wrap it in `sklearn.frozen.FrozenEstimator`."
)


class Repairer(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Draws a repaired row for each row. Other columns pass through; the `key` column is dropped.

    Once fitted it carries its map, and so do its pickles: it needs no service to transform. A
    column keeps its type wherever the new values fit it.

    An array's columns are `features`, in that order, or else the population's features in theirs.
    If those are named as scikit-learn names columns (x0, x1, ...), the array may have others too.

    Args:
        population: What `Client.create_population` returned, or its id; or a frame, which is read
            as that method reads it. `fit` makes a map from it and the rows.
        population_options: How to read such a frame, as in `{"group": "sex", "feature": "age"}`.
        map_id: In place of `population`, a map that exists, or an `@alias`.
        parity: The promise, as in `Client.fit`.
        features: Those to repair. Default: all of the population's.
        keep_order: For one ordered feature: a higher value never has a lower chance of passing any
            cut-off.
        cost_weights: The cost of moving each feature by one unit. Default: 1 / its range.
        key: The column that identifies a person, who then always gets the same outcome.
        seed: Without `key`, it ties the draw to the row's position. That is right for an
            experiment, but rows that are served one at a time would all get the same draw.
        on_invalid: "pass" skips a row that cannot be read in `fit`, and leaves it unchanged in
            `transform`.
        url: The service that `fit` calls. Default: EVENHAND_URL. If that is not set either, a frame
            is fitted on a private service. The key comes from EVENHAND_API_KEY, and is not pickled.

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
        population_options: dict[str, Any] | None = None,
        map_id: str | None = None,
        parity: dict[str, Any] | None = None,
        features: list[str] | Literal["auto"] | None = None,
        keep_order: bool = False,
        cost_weights: dict[str, float] | None = None,
        key: str | None = None,
        seed: int | None = None,
        on_invalid: Literal["error", "pass"] = "error",
        url: str | None = None,
    ) -> None:
        self.population = population
        self.population_options = population_options
        self.map_id = map_id
        self.parity = parity
        self.features = features
        self.keep_order = keep_order
        self.cost_weights = cost_weights
        self.key = key
        self.seed = seed
        self.on_invalid = on_invalid
        self.url = url

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Make the map, or fetch it.

        Args:
            X: The rows that the map is for.
            y: Not used.
            sample_weight: Each row's weight.

        Returns:
            This repairer.
        """
        if (self.population is None) == (self.map_id is None):
            raise ValueError("Give either `population` or `map_id`.")
        X = _validated(self, X, reset=True)
        is_frame = hasattr(self.population, "columns")
        with _client(self.url, needs_no_ids=is_frame) as client:
            if self.map_id is not None:
                self.map_ = client.get_map(self.map_id)
                self._name_array_columns(self.map_["spec"]["features"])
            else:
                known = self.population
                if is_frame:
                    known = client.create_population(known, **self.population_options or {})
                    warn_of(known["warnings"])
                elif isinstance(known, str):
                    known = client.request("GET", f"/v1/populations/{known}")
                self._name_array_columns([feature["name"] for feature in known["features"]])
                self.map_ = self._new_map(client, known, self._framed(X), sample_weight)
            self._loaded = load(client.export(self.map_))
        return self

    def transform(self, X: Any) -> Any:
        """The repaired rows, in the form in which they came."""
        return self._outcomes(X, "sample")[0]

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        check_is_fitted(self)
        names = getattr(self, "feature_names_in_", self._array_names)
        if input_features is not None:
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    "input_features should have length equal to the number of columns."
                )
            if hasattr(self, "feature_names_in_") and list(input_features) != list(names):
                raise ValueError("input_features is not equal to feature_names_in_.")
            names = input_features
        return np.array(_without(names, self.key), dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        tags.non_deterministic = self.key is None and self.seed is None
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return _without_people(super().__getstate__(), "population", fitted="map_")

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from an earlier release lacks the newer parameters.
        super().__setstate__(Repairer().get_params() | state)

    def _new_map(
        self, client: Client, population: Any, rows: Any, sample_weight: Any
    ) -> dict[str, Any]:
        if sample_weight is not None:
            weights = _check_sample_weight(
                sample_weight, rows, dtype=np.float64, ensure_non_negative=True
            )
            rows = _as_pandas(rows).assign(**{_WEIGHT: weights})
        return client.fit(
            population,
            rows,
            parity=self.parity,
            features=self.features,
            keep_order=self.keep_order or None,
            cost_weights=self.cost_weights,
            weight=None if sample_weight is None else _WEIGHT,
            on_invalid=None if self.on_invalid == "error" else self.on_invalid,
        )

    def _name_array_columns(self, features: list[str]) -> None:
        named = list(self.features) if isinstance(self.features, list | tuple) else features
        numbered = [f"x{place}" for place in range(self.n_features_in_)]
        if set(named) <= set(numbered) and (named is features or len(named) < len(numbered)):
            self._array_names = numbered
        else:
            self._array_names = named if len(named) == len(numbered) else features

    def _outcomes(self, X: Any, mode: Literal["sample", "split"]) -> tuple[Any, Any]:
        """The repaired rows in X's own form, and the same with the columns that projection adds."""
        check_is_fitted(self)
        X = _validated(self, X, reset=False)
        frame = self._framed(X)
        rows = self._map().project(
            frame, mode=mode, key=self.key, seed=self.seed, on_invalid=self.on_invalid
        )
        repaired = rows[_without(frame.columns, self.key)]
        return (repaired if frame is X else repaired.to_numpy()), rows

    def _map(self) -> LoadedExport:
        # A pickle from release 0.1 holds only the map's id, so it needs its service once.
        if not hasattr(self, "_loaded"):
            with Client(self.url) as client:
                self._loaded = load(client.export(self.map_))
        return self._loaded

    def _framed(self, X: Any) -> Any:
        if _has_names(X):
            return X
        if np.shape(X)[1] != len(self._array_names):
            raise ValueError(
                f"The array has {np.shape(X)[1]} feature(s). Give a DataFrame, or an array of just "
                f"{self._array_names}."
            )
        return pd.DataFrame(np.asarray(X), columns=self._array_names)


class RepairedClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A classifier that was trained on rows as they are, and now sees them repaired.

    Args:
        estimator: The classifier. If it is not trained, as after `clone`, `fit` trains a copy on
            the rows as they are. To keep one trained, wrap it in `sklearn.frozen.FrozenEstimator`.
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

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the repairer, and the classifier too if it is not trained.

        Args:
            X: The rows that the map is for.
            y: Their classes, which are needed only if the classifier is not trained.
            sample_weight: Each row's weight.

        Returns:
            This classifier.
        """
        X = _validated(self, X, reset=True)
        rows = X[_without(X.columns, self.repairer.key)] if _has_names(X) else X
        self.estimator_ = _trained(self.estimator, rows, y, sample_weight)
        self.classes_ = self.estimator_.classes_
        if self.rule not in ("draw", "threshold"):
            raise ValueError(f'`rule` is "draw" or "threshold", not {self.rule!r}.')
        if self.rule == "threshold" and len(self.classes_) != 2:
            raise ValueError("The threshold rule is for a classifier of two classes.")
        self.repairer_ = clone(self.repairer).fit(X, sample_weight=sample_weight)
        return self

    def predict(self, X: Any) -> Any:
        check_is_fitted(self)
        if self.rule == "draw":
            return self.estimator_.predict(self.repairer_.transform(X))
        return self.classes_[(self.predict_proba(X)[:, 1] >= self.threshold - 1e-12).astype(int)]

    def predict_proba(self, X: Any) -> Any:
        """By draw, the classifier's own for the drawn row; by threshold, the outcomes' votes."""
        check_is_fitted(self)
        if self.rule == "draw":
            return self.estimator_.predict_proba(self.repairer_.transform(X))
        outcomes, rows = self.repairer_._outcomes(X, "split")
        second = self.estimator_.predict(outcomes) == self.classes_[1]
        votes = np.bincount(rows["_index"].to_numpy(), rows["_weight"].to_numpy() * second, len(X))
        return np.column_stack([1 - votes, votes]).clip(0, 1)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = get_tags(self.estimator).input_tags.allow_nan
        tags.classifier_tags.multi_class = self.rule == "draw"
        tags.classifier_tags.poor_score = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        # In release 0.1 the classifier was always the given one.
        trained = {"estimator_": state["estimator"]} if "repairer_" in state else {}
        super().__setstate__(trained | state)


class PolicyClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A classifier of two classes whose decisions keep a parity promise, without anyone's group.

    A row's score is the estimator's probability of the favourable class, or else its decision
    function, signed so that more is better. The adjustment acts on each row's estimated group,
    which some laws forbid. Once fitted it carries its policy, and needs no service to predict.

    Args:
        estimator: A classifier. If it is trained, `fit` uses `X` as the records that the policy is
            for. If not, `fit` first trains a clone on `X` and `y`; the policy is then made from
            the survey alone, as scores on training rows are not like those on new ones.
        survey: A frame of people who were not trained on, with the columns of `X` and their group.
        group: The survey's column of groups. Several are crossed.
        pos_label: The favourable class, such as 0 for a model of default. Default: the second of
            `classes_`, with a warning unless that is 1, true, "yes" or the like.
        group_probabilities: With a survey or without, the column of each group's probability, as
            `{"black": "p_black"}`. `fit` takes these columns out of `X` and the survey, so the
            estimator never sees them, and `predict` does not need them.
        population: In place of a survey, published tables, in any form that `Repairer` takes.
        population_options: How to read them, if they are a frame.
        policy_id: In place of either, a policy that exists, or an `@alias`.
        criterion: With "opportunity", the promise is about true positive rates. That needs `label`,
            or `y` beside `sensitive_features`.
        label: The survey's column of true classes.
        parity: The promise. Default: `{"kind": "min_ratio", "value": 0.8}`.
        confidence: The chance that the promise holds among new people.
        cut_off: The score that passes. Default: the one that gives the estimator's own `predict`.
        select_share: In place of `cut_off`, the share of rows that are to pass.
        keep_share: Keep the share that passes as it was. Default: true with `select_share`.
        moves: With "up", no row that the estimator favours loses that.
        max_adjustment: No score is moved further than this, in its own units.
        features: What the adjustment may depend on. Default: the columns of `X`, except ids.
        categorical: Features whose numbers are only codes.
        missing: Values that the policy reads as blank: a list, or for each column, as
            `{"*": ["Exempt"], "hours": [-9]}`. The estimator still gets them as they are.
        weight: The survey's column of weights.
        keep: Keep only these groups.
        rest: With `keep` or `group_probabilities`, pool the other groups under this name.
        on_invalid: With "pass", a row whose features cannot be read goes by its score alone.
        url: The service that `fit` calls, as for `Repairer`.

    Attributes:
        estimator_: The trained classifier.
        pos_label_: The favourable class.
        response_method_: The estimator's method that gives the score. It is "predict_proba" if
            there is one, unless the default cut-off is found only on "decision_function".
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
        pos_label: Any = None,
        group_probabilities: dict[str, str] | None = None,
        population: Any = None,
        population_options: dict[str, Any] | None = None,
        policy_id: str | None = None,
        criterion: Literal["selection", "opportunity"] = "selection",
        label: str | None = None,
        parity: dict[str, Any] | None = None,
        confidence: float = 0.5,
        cut_off: float | None = None,
        select_share: float | None = None,
        keep_share: bool | None = None,
        moves: Literal["any", "up"] = "any",
        max_adjustment: float | None = None,
        features: list[str] | None = None,
        categorical: list[str] | None = None,
        missing: ByField | None = None,
        weight: str | None = None,
        keep: list[str] | None = None,
        rest: str | None = None,
        on_invalid: Literal["error", "pass"] = "error",
        url: str | None = None,
    ) -> None:
        self.estimator = estimator
        self.survey = survey
        self.group = group
        self.pos_label = pos_label
        self.group_probabilities = group_probabilities
        self.population = population
        self.population_options = population_options
        self.policy_id = policy_id
        self.criterion = criterion
        self.label = label
        self.parity = parity
        self.confidence = confidence
        self.cut_off = cut_off
        self.select_share = select_share
        self.keep_share = keep_share
        self.moves = moves
        self.max_adjustment = max_adjustment
        self.features = features
        self.categorical = categorical
        self.missing = missing
        self.weight = weight
        self.keep = keep
        self.rest = rest
        self.on_invalid = on_invalid
        self.url = url

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, sensitive_features: Any = None
    ) -> Self:
        """Make the policy.

        Args:
            X: Rows like those that will be decided.
            y: Their classes, which are needed only if the estimator is not trained.
            sample_weight: Each row's weight, in training and in the policy.
            sensitive_features: In place of `survey`, each row's group, in the order of `X`, which
                is then the survey. Several columns are crossed.

        Returns:
            This classifier.
        """
        sources = (self.survey, self.population, self.policy_id, sensitive_features)
        given = sum(source is not None for source in sources)
        if given > 1 or not (given or self.group_probabilities):
            raise ValueError(
                "Give one of `survey`, `population`, `policy_id` and `sensitive_features`, or else "
                "only `group_probabilities`."
            )
        # A fit that fails must not leave an earlier policy to decide on a new model's scores.
        self.__dict__.pop("policy_", None)
        probabilities = self._probabilities_in(X)
        X = _validated(self, self._without_probabilities(X), reset=True)
        if sample_weight is not None:
            sample_weight = _check_sample_weight(sample_weight, X, ensure_non_negative=True)
        self.estimator_ = _scoring_classifier(self.estimator, X, y, sample_weight)
        self.classes_ = np.asarray(self.estimator_.classes_)
        self.pos_label_ = model_scores.favourable_class(self.classes_, self.pos_label)
        needs_no_ids = self.policy_id is None and (
            self.population is None or hasattr(self.population, "columns")
        )
        # The request comes first, so that a slip in it is refused before any service is started.
        request = None
        if self.policy_id is None:
            request = self._request(X, y, sensitive_features, probabilities, sample_weight)
        with _client(self.url, needs_no_ids=needs_no_ids) as client:
            if request is None:
                policy = self._existing_policy(client, X)
            else:
                policy = client.fit_policy(population_id=self._population(client), **request)
            self._loaded = load(client.export(policy))
        self.policy_ = policy
        return self

    def predict(self, X: Any) -> Any:
        """Each row's class under the policy."""
        decided = self._decided(X, explain=False)
        spec = self.policy_["spec"]
        alone = 1 * (decided[spec["score"]] >= spec["cut_offs"][0])
        passed = np.where(decided["_outcome"].isna(), alone, decided["_outcome"].fillna(0)) == 1
        is_second = passed if self._favours_second() else ~passed
        return self.classes_[is_second.astype(np.int64)]

    def decision_function(self, X: Any) -> Any:
        """How far each row's adjusted score is from the cut-off.

        As everywhere in scikit-learn, it is positive for the rows that get `classes_[1]`. So where
        the first class is the favourable one, it is negative for those that pass.
        """
        decided = self._decided(X, explain=True)
        spec = self.policy_["spec"]
        adjusted = decided[spec["score"]] + decided["_adjustment"].fillna(0)
        margins = adjusted.to_numpy(np.float64) - spec["cut_offs"][0]
        # A row that is just at the cut-off passes, and its sign has to say so.
        margins[margins == 0] = _LEAST_MARGIN
        return margins if self._favours_second() else -margins

    def explain(self, X: Any) -> pd.DataFrame:
        """A frame with each row's score, its outcome, and each feature's part in its adjustment.

        All are in terms of the favourable class: an outcome of 1 stands for `pos_label_`, and a
        positive part helps the person.
        """
        decided = self._decided(X, explain=True)
        spec = self.policy_["spec"]
        return decided[[spec["score"], *decision_columns(spec, explain=True)]]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "policy_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = get_tags(self.estimator).input_tags.allow_nan
        tags.classifier_tags.multi_class = False
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return _without_people(super().__getstate__(), "survey", "population", fitted="policy_")

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from an earlier release lacks the newer parameters.
        defaults = PolicyClassifier(None).get_params(deep=False)
        if "policy_" in state and "pos_label_" not in state:
            # This is how release 0.2 read every model.
            defaults["pos_label_"] = state["classes_"][1]
            defaults["response_method_"] = model_scores.score_methods(state["estimator_"])[0]
        super().__setstate__(defaults | state)

    def _favours_second(self) -> bool:
        return bool(self.pos_label_ == self.classes_[1])

    def _population(self, client: Client) -> Any:
        if hasattr(self.population, "columns"):
            return client.create_population(self.population, **self.population_options or {})
        return self.population

    def _existing_policy(self, client: Client, X: Any) -> dict[str, Any]:
        """Fetches the policy, and sets `response_method_` to the scale that it was made on."""
        policy = client.get_policy(str(self.policy_id))
        spec = policy["spec"]
        if len(spec["cut_offs"]) != 1 or spec["better"] != "higher":
            raise ValueError("A classifier needs a policy of one cut-off, above which is better.")
        self.response_method_ = model_scores.score_methods(self.estimator_)[0]
        found = model_scores.find_cut_off(self.estimator_, self._observed(X))
        if found is not None and found.is_near(spec["cut_offs"][0]):
            self.response_method_ = found.method
        return policy

    def _request(
        self, X: Any, y: Any, groups: Any, probabilities: dict[str, Any], sample_weight: Any
    ) -> dict[str, Any]:
        """The arguments of `Client.fit_policy`. Sets `response_method_` to the score's source."""
        was_trained = self.estimator_ is self.estimator
        known = None if groups is None else _group_columns(groups, X)
        surveyed = None if self.survey is None else self._survey_rows(X, sample_weight)

        of_rows = self._observed(X)
        of_survey = None if surveyed is None else self._observed(surveyed)
        seen = of_rows if of_survey is None else model_scores.joined([of_rows, of_survey])
        held_out = None
        if not was_trained and surveyed is None:
            # Scores on training rows are not like those on new ones.
            held_out = _out_of_sample(self.estimator, X, y, sample_weight, self.pos_label_)
            of_rows = held_out
        cut_off = self._choose_score(seen, held_out)

        request = {name: getattr(self, name) for name in _policy_options(self)}
        request |= {"score": _SCORE, "cut_offs": cut_off, "select_shares": self.select_share}
        rows = _with_scores(X, _SCORE, of_rows.scores[self.response_method_]).assign(
            **probabilities
        )
        if known is not None:
            request["group"] = list(known.columns)
            request["survey"] = rows.reset_index(drop=True).join(known)
            if sample_weight is not None:
                request["survey"][_WEIGHT] = sample_weight
                request["weight"] = _WEIGHT
            if self.criterion == "opportunity" and y is not None:
                request["survey"][_LABEL] = self._as_outcomes(y)
                request["label"] = _LABEL
        if of_survey is not None:
            survey = _with_scores(surveyed, _SCORE, of_survey.scores[self.response_method_])
            others = {name: self.survey[name].to_numpy() for name in self._survey_only_columns()}
            if self.label:
                others[self.label] = self._as_outcomes(others[self.label])
            request["survey"] = survey.assign(**others)
        # Beside a survey, the rows that the estimator was just trained on are not the records.
        if known is None and (was_trained or of_survey is None):
            request["records"] = rows
            if sample_weight is not None:
                request["records"] = rows.assign(**{_WEIGHT: sample_weight})
                request["records_weight"] = _WEIGHT
        if self.missing is not None:
            columns = [*(_as_list(self.features) or rows.columns), *_as_list(request["group"])]
            request["missing"] = _sparing_the_score(self.missing, columns)
        return request

    def _observed(self, X: Any) -> Observed:
        return model_scores.observe(self.estimator_, X, self.pos_label_)

    def _choose_score(self, seen: Observed, held_out: Observed | None) -> float | None:
        """Sets `response_method_`, and returns the cut-off unless `select_share` is to find it."""
        preferred = model_scores.score_methods(self.estimator_)[0]
        if model_scores.runs_backwards(seen, preferred):
            raise ValueError(
                f"The estimator's `{preferred}` runs against its `predict`: the rows that get a "
                "class have the lower scores for it. Put its scores in the order of `classes_`."
            )
        if self.cut_off is not None or self.select_share is not None:
            self.response_method_ = preferred
            return self.cut_off
        found = model_scores.find_cut_off(self.estimator_, seen, held_out)
        if found is None:
            raise ValueError(
                "No cut-off on the estimator's scores gives the classes that its `predict` does, "
                "so a policy would not start from its decisions. To decide by "
                f"`{preferred}` alone, give `cut_off` or `select_share`. Otherwise build what else "
                "`predict` does into the scores."
            )
        self.response_method_ = found.method
        return found.value

    def _survey_only_columns(self) -> list[str]:
        named = [*_as_list(self.group), *_as_list(self.weight), *_as_list(self.label)]
        return [*named, *self._probability_columns()]

    def _as_outcomes(self, classes: Any) -> Any:
        """1 for the favourable class, 0 for the other, and NaN for a blank."""
        given = pd.Series(np.ravel(np.asarray(classes, object)))
        if not given.dropna().isin(self.classes_).all():
            known = listed(list(map(str, self.classes_)))
            raise ValueError(f"The true classes must be the estimator's: {known}.")
        return (given.dropna() == self.pos_label_).astype(float).reindex(given.index).to_numpy()

    def _probability_columns(self) -> list[str]:
        return list((self.group_probabilities or {}).values())

    def _probabilities_in(self, X: Any) -> dict[str, Any]:
        names = self._probability_columns()
        if absent := [name for name in names if name not in getattr(X, "columns", ())]:
            raise ValueError(
                f"`X` has no column {listed(absent)}, which `group_probabilities` names. Give `X` "
                "as a frame that has them beside the estimator's own columns."
            )
        return {name: X[name].to_numpy() for name in names}

    def _without_probabilities(self, X: Any) -> Any:
        names = self._probability_columns()
        if not (names and _has_names(X)):
            return X
        return X[[name for name in X.columns if name not in names]]

    def _survey_rows(self, X: Any, sample_weight: Any) -> Any:
        """The survey's people in the form of `X`, for the estimator to score."""
        if not hasattr(self.survey, "columns") or self.group is None:
            raise ValueError("Give the `survey` as a frame, and name its column as `group`.")
        survey = _as_pandas(self.survey)
        others = self._survey_only_columns()
        if absent := [name for name in others if name not in survey.columns]:
            raise ValueError(f"The survey has no column {listed(absent)}.")
        if _has_names(X):
            absent = [name for name in X.columns if name not in survey.columns]
            if absent:
                raise _unlike_survey(f"The survey lacks these columns of `X`: {listed(absent)}.")
            rows = survey[list(X.columns)]
        else:
            rows = survey.drop(columns=others)
            if rows.shape[1] != X.shape[1]:
                raise _unlike_survey(
                    f"`X` has {X.shape[1]} unnamed columns, but besides its group and weight the "
                    f"survey has {rows.shape[1]}."
                )
        self._compare_with_survey(X, sample_weight, rows)
        return rows if _has_names(X) else rows.to_numpy()

    def _compare_with_survey(self, X: Any, sample_weight: Any, rows: pd.DataFrame) -> None:
        """Notices a survey whose columns do not mean what those of `X` do."""
        after_other_steps = _is_after_pipeline_steps()
        # The service compares the two whenever it gets both, and names leave no order to mistake.
        is_unchecked = self.estimator_ is not self.estimator and not _has_names(X)
        if not (after_other_steps or is_unchecked):
            return
        survey_weights = _numbers(self.survey[self.weight]) if self.weight else np.ones(len(rows))
        weights = np.ones(len(X)) if sample_weight is None else sample_weight
        given = _as_pandas(X) if _has_names(X) else pd.DataFrame(X)
        unlike = [
            str(name)
            for place, name in enumerate(rows.columns)
            if are_unlike(
                _numbers(rows[name]), survey_weights, _numbers(given.iloc[:, place]), weights
            )
        ]
        if not unlike:
            return
        detail = f"The survey differs from `X` beyond sampling noise in {listed(unlike)}."
        if after_other_steps:
            raise _unlike_survey(detail)
        detail += " Check that its columns are in the same order and units, or give `X` as a frame."
        warn_of([notice("survey-unlike-records", detail)])

    def _decided(self, X: Any, *, explain: bool) -> pd.DataFrame:
        check_is_fitted(self)
        X = _validated(self, self._without_probabilities(X), reset=False)
        scores = model_scores.scores_of(self.estimator_, X, self.response_method_, self.pos_label_)
        scored = _with_scores(X, self.policy_["spec"]["score"], scores)
        return self._loaded.decide(scored, explain=explain, on_invalid=self.on_invalid)


def _scoring_classifier(estimator: Any, X: Any, y: Any, sample_weight: Any) -> Any:
    """The estimator if it is trained, or else a trained copy. Refuses what a policy cannot use."""
    name = type(estimator).__name__
    if not hasattr(estimator, "__sklearn_tags__") or is_regressor(estimator):
        raise ValueError(
            f"The estimator must be a scikit-learn classifier, and this {name} is not. For any "
            "other model, such as a regressor, give its scores and a cut-off to "
            "`Client.fit_policy`."
        )
    model = estimator if _is_trained(estimator) else _trained_copy(estimator, X, y, sample_weight)
    if len(getattr(model, "classes_", ())) != 2:
        raise ValueError(
            "Only binary classification is supported by a policy. The estimator's `classes_` must "
            "be one class that is favourable, and one that is not."
        )
    if not model_scores.score_methods(model):
        raise ValueError(
            f"A policy adjusts scores, and this {name} has neither `predict_proba` nor "
            '`decision_function`. Use a model that has one, such as a vote with `voting="soft"`.'
        )
    return model


def _trained_copy(estimator: Any, X: Any, y: Any, sample_weight: Any) -> Any:
    name = type(estimator).__name__
    if y is None:
        raise ValueError(
            f"This {name} is not trained, so `fit` requires y to be passed, but the target y is "
            f"None. Give `y`, or train the {name} first. {_KEEPING_IT_TRAINED}"
        )
    weighted = {} if sample_weight is None else {"sample_weight": sample_weight}
    try:
        return clone(estimator).fit(X, y, **weighted)
    except NotFittedError as error:
        raise ValueError(
            f"This {name} needs a trained model inside it. {_KEEPING_IT_TRAINED}"
        ) from error
    except (TypeError, ValueError) as error:
        # Wrappers take any keyword and refuse it later, so a signature cannot tell beforehand.
        if not weighted or "sample_weight" not in str(error):
            raise
        raise ValueError(
            f"This {name} cannot be trained with `sample_weight`. Train it first and then pass it "
            "in: a Pipeline takes weights as `fit(X, y, stepname__sample_weight=weights)`. Or turn "
            "on scikit-learn's metadata routing, and call `set_fit_request` on each step."
        ) from error


def _out_of_sample(estimator: Any, X: Any, y: Any, sample_weight: Any, favourable: Any) -> Observed:
    """What copies of the estimator make of each row, having been trained as it is on the others."""
    y = np.ravel(y)
    parts = []
    places = []
    for train, test in StratifiedKFold(_FOLDS).split(X, y):
        weights = None if sample_weight is None else sample_weight[train]
        model = _trained_copy(estimator, _safe_indexing(X, train), y[train], weights)
        parts.append(model_scores.observe(model, _safe_indexing(X, test), favourable))
        places.append(test)
    return model_scores.joined(parts).take(np.argsort(np.concatenate(places)))


def _group_columns(groups: Any, X: Any) -> pd.DataFrame:
    """`sensitive_features` as a frame with one row for each row of `X`."""
    # As objects, or a blank among texts would become the text "nan".
    values = np.asarray(groups, dtype=object if isinstance(groups, list | tuple) else None)
    if values.ndim not in (1, 2) or len(values) != len(X):
        raise ValueError(
            f"`sensitive_features` must have one row for each of the {len(X):,} rows of `X`, but "
            f"its shape is {values.shape}. Give several columns as a frame, or side by side with "
            "`numpy.column_stack`."
        )
    if _is_reordered(groups, X):
        detail = (
            "`sensitive_features` has the index of `X` in another order, and rows are matched by "
            "position. To match them by index, pass `sensitive_features.loc[X.index]`. If the "
            "positions are right, pass `sensitive_features.to_numpy()`."
        )
        warn_of([notice("groups-in-another-order", detail)])
    return pd.DataFrame(values).infer_objects().add_prefix("_group_")


def _is_reordered(groups: Any, X: Any) -> bool:
    if not (isinstance(groups, pd.Series | pd.DataFrame) and isinstance(X, pd.DataFrame)):
        return False
    return not groups.index.equals(X.index) and bool(groups.index.isin(X.index).all())


def _is_after_pipeline_steps() -> bool:
    """Whether a Pipeline with earlier steps is calling. scikit-learn does not tell a step so."""
    frame = currentframe()
    while frame is not None:
        caller = frame.f_locals.get("self") if frame.f_code.co_name == "fit" else None
        if isinstance(caller, Pipeline):
            earlier = [step for _, step in caller.steps[:-1]]
            if any(hasattr(step, "transform") for step in earlier):
                return True
        frame = frame.f_back
    return False


def _unlike_survey(detail: str) -> ValueError:
    if not _is_after_pipeline_steps():
        return ValueError(f"{detail} Give the survey the same columns as `X`.")
    return ValueError(
        f"{detail} `X` has been through the Pipeline's earlier steps, and the survey has not. Put "
        "the Pipeline inside instead: `PolicyClassifier(make_pipeline(..., model), survey, group)`."
    )


def _sparing_the_score(missing: ByField, columns: list[str]) -> dict[str, list[Any]]:
    """A code for any column is meant for the user's columns, and not for a score of 0 or 1."""
    by_column = as_field_values(missing)
    if _ENDS_OF_A_PROBABILITY.isdisjoint(map(as_text, by_column.get(ANY_FIELD, []))):
        return by_column
    codes = by_column.pop(ANY_FIELD)
    for name in columns:
        if name != _SCORE:
            by_column[name] = [*by_column.get(name, []), *codes]
    return by_column


def _as_list(names: str | Iterable[str] | None) -> list[str]:
    if names is None:
        return []
    return [names] if isinstance(names, str) else list(names)


def _numbers(column: Any) -> Any:
    """Whatever is not a number is blank."""
    numbers = pd.to_numeric(pd.Series(np.asarray(column)), errors="coerce")
    return numbers.to_numpy(np.float64, na_value=np.nan)


def _with_scores(X: Any, name: str, scores: Any) -> pd.DataFrame:
    frame = _as_pandas(X) if _has_names(X) else pd.DataFrame(np.asarray(X)).add_prefix("x")
    return frame.assign(**{name: scores})


def _policy_options(classifier: PolicyClassifier) -> set[str]:
    """The parameters that `Client.fit_policy` takes under the same name."""
    return set(classifier.get_params(deep=False)) & set(signature(Client.fit_policy).parameters)


def _client(url: str | None, *, needs_no_ids: bool) -> Client:
    configured = url or os.environ.get("EVENHAND_URL")
    return Client.embedded() if needs_no_ids and not configured else Client(url)


def _has_names(X: Any) -> bool:
    return hasattr(X, "columns") and any(isinstance(name, str) for name in X.columns)


def _validated(estimator: Any, X: Any, *, reset: bool) -> Any:
    """A frame with names stays as it is, and anything else becomes an array."""
    try:
        if _has_names(X):
            return validate_data(estimator, X, skip_check_array=True, reset=reset)
        return validate_data(estimator, X, dtype=None, ensure_all_finite=False, reset=reset)
    except ValueError as error:
        message = _without_records(str(error), X)
        if message is None:
            raise
    # Raised out here, so that the first error is not kept as its context.
    raise ValueError(message)


def _without_records(message: str, X: Any) -> str | None:
    """For those of scikit-learn's errors that print the input below their first line."""
    headline = message.partition("\n")[0]
    if "\narray=" in message:
        return (
            f"{headline.rstrip(':')}. Reshape your data to one row for each person, or give a "
            "DataFrame."
        )
    if headline.startswith("Complex data"):
        return f"{headline}."
    if _has_names(X) and may_be_a_record(list(map(str, X.columns))):
        return f"{headline} Those of `X` look like a record, so its header may be missing."
    return None


def _without(names: Iterable[Any], key: str | None) -> list[Any]:
    """The key is found as the service finds it, whatever its case and padding."""
    found = key and find_name(key, [str(name) for name in names])
    return [name for name in names if str(name) != found]


def _without_people(state: dict[str, Any], *parameters: str, fitted: str) -> dict[str, Any]:
    """A fitted estimator's pickle goes into production, where people's groups must not."""
    frames = [name for name in parameters if fitted in state and hasattr(state[name], "columns")]
    return state | dict.fromkeys(frames)


def _is_trained(estimator: Any) -> bool:
    try:
        check_is_fitted(estimator)
    except NotFittedError:
        return False
    return True


def _trained(estimator: Any, X: Any, y: Any, sample_weight: Any) -> Any:
    if _is_trained(estimator):
        return estimator
    weighted = {} if sample_weight is None else {"sample_weight": sample_weight}
    return clone(estimator).fit(X, y, **weighted)


def _as_pandas(frame: Any) -> pd.DataFrame:
    return (
        frame if isinstance(frame, pd.DataFrame) else pd.DataFrame(frame.to_dict(as_series=False))
    )
