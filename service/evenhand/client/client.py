"""The client: one method for each thing that users do."""

import json
import os
import secrets
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path
from typing import Any, Literal, Self, TypeVar, Unpack, overload
from urllib.parse import parse_qs, quote

import httpx

from evenhand.client import tables
from evenhand.client.connection import DEFAULT_TIMEOUT_SECONDS, Connection, tls_context
from evenhand.client.embedded import private_service
from evenhand.client.errors import warn_of
from evenhand.client.options import (
    ByField,
    Json,
    Mode,
    Names,
    OnInvalid,
    Reading,
    Values,
    as_query,
    given,
    keywords_given,
)
from evenhand.client.stamps import stamp_columns, stamped_dicts
from evenhand.client.tables import FilePath, Frame, Records, Table
from evenhand.client.waiting import WAIT, result_of
from evenhand.core.decision_columns import decision_columns
from evenhand.core.notices import restored
from evenhand.core.people.field_values import as_field_values, fields_named
from evenhand.sql.options import DEFAULT_DIALECT, Dialect

# An id, an `@alias`, or the reply that holds the id.
Reference = str | Mapping[str, Any]
SameFrame = TypeVar("SameFrame", bound=Frame)
_JSON = {"Content-Type": "application/json"}


class Client:
    """A connection to an Evenhand service. Replies are the service's own JSON, as dicts.

    Every method raises `ApiError` if the service refuses, and `UnreachableError` if it is silent.

    Args:
        url: Default: EVENHAND_URL, or else http://127.0.0.1:8000.
        api_key: Default: EVENHAND_API_KEY.
        timeout: The seconds to wait for a reply.
        retries: How often to repeat a request that is safe to repeat.
        progress: Whether to show a job's progress in a terminal or a notebook.

    Example:
        >>> with Client() as client:
        ...     population = client.create_population("census.csv")
        ...     repair = client.fit(population, parity={"kind": "min_ratio", "value": 0.8})
        ...     repaired = client.project(repair, applicants, key="id")
    """

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        timeout: float = DEFAULT_TIMEOUT_SECONDS,
        retries: int = 3,
        progress: bool = True,
    ) -> None:
        url = url or os.environ.get("EVENHAND_URL") or "http://127.0.0.1:8000"
        api_key = api_key or os.environ.get("EVENHAND_API_KEY")
        http = httpx.Client(
            base_url=url if "://" in url else f"http://{url}",
            headers={"Authorization": f"Bearer {api_key.strip()}"} if api_key else {},
            timeout=httpx.Timeout(timeout, connect=5),
            verify=tls_context(),
            # The service closes an idle connection after 5 s, which would race with a request.
            limits=httpx.Limits(
                max_connections=100, max_keepalive_connections=20, keepalive_expiry=2
            ),
            # A proxy that is set for the web must not get the records of a local service.
            mounts=dict.fromkeys(("all://127.0.0.1", "all://localhost")),
        )
        self._connection, self._progress = Connection(http, retries), progress
        self._cleanup = ExitStack()
        self._cleanup.callback(http.close)

    @classmethod
    def embedded(cls, *, timeout: float = DEFAULT_TIMEOUT_SECONDS, progress: bool = True) -> Self:
        """Start a private service, which stops and forgets everything when the client is closed.

        It needs the `evenhand` package, not `evenhand-lite`. Use `export` to keep a map.

        Args:
            timeout: The seconds to wait for a reply.
            progress: Whether to show a job's progress in a terminal or a notebook.

        Returns:
            A client of that service.

        Example:
            >>> with Client.embedded() as client:
            ...     export = client.export(client.fit(client.create_population("census.csv")))
        """
        with ExitStack() as service:
            url, key = service.enter_context(private_service())
            client = cls(url, key, timeout=timeout, progress=progress)
            client._cleanup.enter_context(service.pop_all())
        return client

    def create_population(
        self,
        table: Table | Mapping[str, Any] | Sequence[FilePath],
        *,
        query: str | None = None,
        name: str | None = None,
        group: Names | None = None,
        count: str | None = None,
        feature: Names | None = None,
        weight: str | None = None,
        keep: Names | None = None,
        rest: str | None = None,
        where: Mapping[str, Any] | Names | None = None,
        bins: Mapping[str, Any] | Names | None = None,
        order: Mapping[str, Sequence[str]] | Names | None = None,
        categorical: Names | None = None,
        cumulative: bool | None = None,
        group_share: Mapping[str, float] | Names | None = None,
        sampled: bool | None = None,
        groups_in: Literal["rows", "columns"] | None = None,
        drop: Mapping[str, Any] | Names | None = None,
        missing: ByField | None = None,
        group_name: Names | None = None,
        feature_name: str | None = None,
        **reading: Unpack[Reading],
    ) -> Json:
        """Store how each group is distributed, as a census or a survey tells it.

        Args:
            table: A path, a frame or a list of dicts; a list of paths, one for each group; or the
                JSON of `POST /v1/populations`.
            query: The `query` of one of a refusal's `suggestions`.
            name: A name for the population.
            group: The column that names the group. Several are crossed.
            count: The column of counts or shares. With `group` and without this, each row is one
                person.
            feature: The columns to repair.
            weight: The column of each person's survey weight.
            keep: Keep only these groups.
            rest: With `keep`, pool the other groups under this name.
            where: Keep only rows with these values, as in `{"year": 2024}`.
            bins: Inner edges for numeric features, as in `{"age": [26, 36]}`, or `{"age": "auto"}`.
            order: A feature's levels in their order, as in `{"degree": ["none", "BSc"]}`.
            categorical: Features whose numbers are only codes.
            cumulative: Whether each count includes those of all lower values.
            group_share: Each group's size, for a table of percentages.
            sampled: Whether the counts are of a sample. Default: true for one row per person.
            groups_in: Whether a table of counts has its groups down the side or along the top.
            drop: Leave out rows with these values, as in `{"age": "18 and over"}`.
            missing: Values that stand for an unknown group or feature.
            group_name: With a path for each group, their names. Default: the files' names.
            feature_name: A name for the one feature, such as the one that your records use.
            **reading: `sheet`, `column`, `header_row`, `header_rows`, `encoding`, `separator` or
                `decimal`.

        Returns:
            The population, with its `id`, `groups`, `features` and `warnings`.

        Example:
            >>> client.create_population(survey, group="sex", feature="age", bins={"age": [30]})
        """
        options = keywords_given(locals(), besides=("table", "query"))
        return _warned_of(self._new_population(table, parse_qs(query or "") | options))

    def _new_population(self, table: Any, options: Json) -> Json:
        if paths := tables.as_paths(table):
            with ExitStack() as opened:
                files = [
                    ("file", (path.name, opened.enter_context(path.open("rb")))) for path in paths
                ]
                request: Json = {"files": files, "params": as_query(options)}
                return dict(
                    self._connection.json(
                        "POST", "/v1/populations/upload", repeatable=False, **request
                    )
                )
        table, options = tables.as_population(table, options)
        if isinstance(table, Mapping) and "tables" in table:
            return self._post("/v1/populations", {**table, **options}, repeatable=False)
        return self._upload("/v1/populations/upload", table, options)

    def create_batch(
        self,
        population: Reference,
        records: Table,
        *,
        weight: str | None = None,
        on_invalid: OnInvalid | None = None,
        name: str | None = None,
        **reading: Unpack[Reading],
    ) -> Json:
        """Count records in a population's cells. Only the counts are kept.

        Args:
            population: The population, or its id.
            records: A path, a frame or a list of dicts. They need no group.
            weight: The column of each record's weight.
            on_invalid: "pass" skips the records that cannot be read, and counts them.
            name: A name for the batch.
            **reading: As for `create_population`.

        Returns:
            The batch, with its `id`, `rows` and `warnings`.

        Example:
            >>> batch = client.create_batch(population, "applicants.csv")
        """
        query = given(
            population_id=_id(population),
            weight=weight,
            on_invalid=on_invalid,
            name=name,
            **reading,
        )
        return self._upload("/v1/batches/upload", records, query)

    def fit(
        self,
        population: Reference,
        records: Table | None = None,
        *,
        parity: Mapping[str, Any] | None = None,
        name: str | None = None,
        features: Sequence[str] | Literal["auto"] | None = None,
        target: Mapping[str, Any] | None = None,
        epsilon: float | None = None,
        cost_weights: Mapping[str, float] | None = None,
        denoise: bool | Literal["auto"] | None = None,
        solver: Literal["auto", "newton", "dykstra"] | None = None,
        keep_order: bool | None = None,
        batch_ids: Sequence[str] | None = None,
        weight: str | None = None,
        on_invalid: OnInvalid | None = None,
    ) -> Json:
        """Find the map that keeps a promise with the least change, and wait for it.

        Args:
            population: The population, or its id.
            records: The records that the map is for. Default: the population's own mixture.
            parity: The promise, as in `{"kind": "min_ratio", "value": 0.8}`. Default: total.
            name: A name for the map.
            features: Those to repair. Default: all of the population's.
            target: How the repaired records are to be distributed. Default: as they were.
            epsilon: The entropic regularisation. Default: 0.01.
            cost_weights: The cost of moving each feature by one unit. Default: 1 / its range.
            denoise: Whether to impose the promise on smoothed distributions too.
            solver: "dykstra" is the paper's algorithm: the same answer, more slowly.
            keep_order: For one ordered feature: a higher value never has a lower chance of passing
                any cut-off.
            batch_ids: Batches that were counted before, to use beside `records`.
            weight: The column of each record's weight.
            on_invalid: "pass" skips the records that cannot be read.

        Returns:
            The map, with its `id`, `report`, `certificate` and `warnings`.

        Raises:
            JobFailedError: No map could be certified, or the job was cancelled.

        Example:
            >>> repair = client.fit(population, applicants, parity={"kind": "max_tv", "value": 0.1})
        """
        options = given(
            parity=parity,
            name=name,
            features=features,
            target=target,
            epsilon=epsilon,
            cost_weights=cost_weights,
            denoise=denoise,
            solver=solver,
            keep_order=keep_order,
            batch_ids=batch_ids,
        )
        return self._solve(
            "/v1/maps", population, records, options, given(weight=weight, on_invalid=on_invalid)
        )

    def frontier(
        self,
        population: Reference,
        records: Table | None = None,
        *,
        parity: Mapping[str, Any],
        name: str | None = None,
        features: Sequence[str] | Literal["auto"] | None = None,
        target: Mapping[str, Any] | None = None,
        epsilon: float | None = None,
        cost_weights: Mapping[str, float] | None = None,
        denoise: bool | Literal["auto"] | None = None,
        solver: Literal["auto", "newton", "dykstra"] | None = None,
        keep_order: bool | None = None,
        batch_ids: Sequence[str] | None = None,
        weight: str | None = None,
        on_invalid: OnInvalid | None = None,
    ) -> Json:
        """Find what each of several promises would cost. No map is stored.

        Args:
            parity: A kind of promise and its `values`. The other arguments are those of `fit`.

        Returns:
            The frontier, with one of its `points` for each value.

        Example:
            >>> client.frontier(population, parity={"kind": "min_ratio", "values": [0.6, 0.8]})
        """
        options = given(
            parity=parity,
            name=name,
            features=features,
            target=target,
            epsilon=epsilon,
            cost_weights=cost_weights,
            denoise=denoise,
            solver=solver,
            keep_order=keep_order,
            batch_ids=batch_ids,
        )
        return self._solve(
            "/v1/frontiers",
            population,
            records,
            options,
            given(weight=weight, on_invalid=on_invalid),
        )

    @overload
    def project(
        self,
        repair: Reference,
        records: Table,
        *,
        out: FilePath,
        mode: Mode = ...,
        key: str | None = ...,
        seed: int | None = ...,
        on_invalid: OnInvalid = ...,
        keep_unmoved: bool = ...,
        escape_formulas: bool = ...,
        keep_separator: bool = ...,
        stamp: bool = ...,
        **reading: Unpack[Reading],
    ) -> Path: ...
    @overload
    def project(
        self,
        repair: Reference,
        records: SameFrame,
        *,
        mode: Mode = ...,
        key: str | None = ...,
        seed: int | None = ...,
        on_invalid: OnInvalid = ...,
        keep_unmoved: bool = ...,
        stamp: bool = ...,
    ) -> SameFrame: ...
    @overload
    def project(
        self,
        repair: Reference,
        records: Records | Json,
        *,
        mode: Mode = ...,
        key: str | None = ...,
        seed: int | None = ...,
        on_invalid: OnInvalid = ...,
        keep_unmoved: bool = ...,
        stamp: bool = ...,
    ) -> list[Json]: ...
    def project(
        self,
        repair: Reference,
        records: Any,
        *,
        out: FilePath | None = None,
        mode: Mode | None = None,
        key: str | None = None,
        seed: int | None = None,
        on_invalid: OnInvalid | None = None,
        keep_unmoved: bool | None = None,
        escape_formulas: bool | None = None,
        keep_separator: bool | None = None,
        stamp: bool = False,
        **reading: Unpack[Reading],
    ) -> Any:
        """Repair records. Of a frame, only the repaired columns and the key are sent.

        Args:
            repair: The map, its id, or an `@alias`.
            records: A pandas or polars frame, an Arrow table, a list of dicts, a dict, or a path.
            out: A file for the result, in the format that its suffix names. A path needs it.
            mode: "sample" (the default) draws one outcome for each record. "split" gives every
                outcome, with `_index` and `_weight`.
            key: The field that identifies a person, who then always gets the same outcome.
            seed: With `key`, another set of draws. Alone, it ties the draw to the row's position.
            on_invalid: "pass" returns a record that cannot be read unchanged.
            keep_unmoved: Keep the value of a record that stays in its bin.
            escape_formulas: False leaves alone CSV cells that a spreadsheet would run.
            keep_separator: Write CSV with the separator that the file came with.
            stamp: Add `_map_id`, the id of the map that was used.
            **reading: As for `create_population`.

        Returns:
            The repaired records with `_status`: a frame for a frame, dicts for dicts, or `out`.

        Example:
            >>> client.project("@loans", [{"id": "007", "income": 41000}], key="id")
            [{'id': '007', 'income': 39500, '_status': 'ok'}]
        """
        options = given(
            mode=mode,
            key=key,
            seed=seed,
            on_invalid=on_invalid,
            keep_unmoved=keep_unmoved,
            escape_formulas=escape_formulas,
            keep_separator=keep_separator,
            **reading,
        )
        file_options = options | given(stamp=stamp or None)
        if out is not None:
            path = f"{_path(repair)}/project/file"
            return self._apply_to_file(path, records, Path(out), file_options)
        if tables.is_frame_to_send(records):
            found = self.get_map(repair)
            path = f"{_path(found)}/project/file"
            features = found["spec"]["features"]
            sent = [*features, *filter(None, [key])]
            changed = [*features, "_status", *(["_index", "_weight"] if mode == "split" else [])]
            changed += stamp_columns(tables.column_names(records), "map", stamp)
            return self._apply_to_frame(path, records, sent, changed, file_options)
        listed = tables.as_list(records)
        answer = self._post(f"{_path(repair)}/project", {"records": listed, **options})
        warn_of(answer["warnings"])
        rows = tables.projected_dicts(answer["rows"], mode or "sample")
        return stamped_dicts(rows, "map", answer["map_id"] if stamp else None)

    def fit_policy(
        self,
        records: Table | None = None,
        *,
        score: str,
        survey: Table | Mapping[str, Any] | None = None,
        group: Names | None = None,
        group_probabilities: Mapping[str, str] | None = None,
        population_id: Reference | None = None,
        cut_offs: float | Sequence[float] | None = None,
        select_shares: float | Sequence[float] | None = None,
        criterion: Literal["selection", "opportunity"] | None = None,
        parity: Mapping[str, Any] | None = None,
        confidence: float | None = None,
        features: Names | None = None,
        categorical: Names | None = None,
        keep_share: bool | None = None,
        moves: Literal["any", "up"] | None = None,
        max_adjustment: float | None = None,
        better: Literal["higher", "lower"] | None = None,
        label: str | None = None,
        favourable: Values | None = None,
        missing: ByField | None = None,
        where: ByField | None = None,
        records_weight: str | None = None,
        weight: str | None = None,
        keep: Names | None = None,
        rest: str | None = None,
        name: str | None = None,
        **reading: Unpack[Reading],
    ) -> Json:
        """Find the rule that brings one model's decisions to parity, with the least change.

        The rule acts on each record's estimated group, which some laws forbid. No record is stored.

        Args:
            records: Scored records with no group: a path, a frame or dicts. Default: the survey's.
            score: The column with the model's score, on any scale.
            survey: Scored people whose group is known, in the same forms.
            group: The survey's column of groups. Several are crossed.
            group_probabilities: With a survey or without, the column of each group's probability,
                as `{"black": "p_black"}`. The survey and the records both have these columns.
            population_id: In place of a survey, published tables from `create_population`.
            cut_offs: The scores that a record has to reach.
            select_shares: In place of `cut_offs`, the shares of the records that are to pass.
            criterion: Whether the promise is about "selection" rates (the default), or with
                "opportunity" about true positive rates, which needs `label` in the survey.
            parity: The promise. Default: `{"kind": "min_ratio", "value": 0.8}`.
            confidence: The chance that the promise holds among new people. Default: 0.5.
            features: What the adjustment may depend on. Default: the survey's other columns.
            categorical: Features whose numbers are only codes.
            keep_share: Keep the share that passes as it was. Default: true with `select_shares`.
            moves: With "up", nobody gets a worse outcome than their score alone gives.
            max_adjustment: No score is moved further than this, in its own units.
            better: Whether a "higher" score (the default) or a "lower" one is better.
            label: A column of true outcomes, for the accuracy and for "opportunity".
            favourable: The value of `label` that deserves to pass, or several. Default: 1, or true.
            missing: Values to read as blank: one, a list, or for each column, as `{"score": 999}`.
            where: Use only the rows with these values, as `{"job": "Driver"}`.
            records_weight: The column of weights in `records`.
            weight: The survey's column of weights.
            keep: Keep only these groups.
            rest: With `keep` or `group_probabilities`, pool the other groups under this name.
            name: A name for the policy.
            **reading: As for `create_population`.

        Returns:
            The policy, with its `id`, `report`, `certificate` and `warnings`.

        Example:
            >>> policy = client.fit_policy(survey=survey, group="sex", score="p", cut_offs=0.5)
            >>> policy["report"]["after"]["min_ratio_interval"]
            [0.73, 0.88]
        """
        options = keywords_given(locals(), besides=("records", "survey"))
        if population_id:
            options["population_id"] = _id(population_id)
        if parity:
            options["parity"] = tables.to_json(parity).decode()
        if isinstance(survey, Mapping) and "records" in survey:  # as the HTTP request has it
            options |= survey
            survey = options.pop("records")
        with ExitStack() as bodies:
            files = {
                part: (part, bodies.enter_context(tables.body_of(_policy_columns(table, options))))
                for part, table in given(survey=survey, records=records).items()
            }
            if not files:
                raise TypeError(
                    "Give a `survey`, or `records` and `group_probabilities` or `population_id`."
                )
            request: Json = {"files": files, "params": as_query(options), "repeatable": False}
            policy = dict(self._connection.json("POST", "/v1/policies/upload", **request))
        warn_of(policy["warnings"])
        return policy

    @overload
    def decide(
        self,
        policy: Reference,
        records: Table,
        *,
        out: FilePath,
        explain: bool = ...,
        missing: ByField = ...,
        on_invalid: OnInvalid = ...,
        escape_formulas: bool = ...,
        keep_separator: bool = ...,
        stamp: bool = ...,
        **reading: Unpack[Reading],
    ) -> Path: ...
    @overload
    def decide(
        self,
        policy: Reference,
        records: SameFrame,
        *,
        explain: bool = ...,
        missing: ByField = ...,
        on_invalid: OnInvalid = ...,
        stamp: bool = ...,
    ) -> SameFrame: ...
    @overload
    def decide(
        self,
        policy: Reference,
        records: Records | Json,
        *,
        explain: bool = ...,
        missing: ByField = ...,
        on_invalid: OnInvalid = ...,
        stamp: bool = ...,
    ) -> list[Json]: ...
    def decide(
        self,
        policy: Reference,
        records: Any,
        *,
        out: FilePath | None = None,
        explain: bool | None = None,
        missing: ByField | None = None,
        on_invalid: OnInvalid | None = None,
        escape_formulas: bool | None = None,
        keep_separator: bool | None = None,
        stamp: bool = False,
        **reading: Unpack[Reading],
    ) -> Any:
        """Give each record its outcome. Of a frame, only the score and the features are sent.

        Args:
            policy: The policy, its id, or an `@alias`.
            records: A pandas or polars frame, an Arrow table, a list of dicts, a dict, or a path.
            out: A file for the result, in the format that its suffix names. A path needs it.
            explain: Also give each feature's part in the adjustment.
            missing: Values to read as blank, besides those that the policy keeps.
            on_invalid: "pass" gives a record that cannot be read no outcome.
            escape_formulas: False leaves alone CSV cells that a spreadsheet would run.
            keep_separator: Write CSV with the separator that the file came with.
            stamp: Add `_policy_id`, the id of the policy that decided.
            **reading: As for `create_population`.

        Returns:
            A frame for a frame, dicts for dicts, or `out`. Each record gains `_outcome` (how many
            cut-offs it passes), `_outcome_before` and `_status`. Dicts also gain `_adjustments`,
            and with `explain`, `_baseline` and `_reasons`. For a table, `explain` adds the columns
            `_adjustment`, `_baseline` and `_reason_FEATURE`.

        Example:
            >>> client.decide("@loans", {"p_repay": 0.47, "age": 33})[0]["_outcome"]
            1
        """
        options = given(
            explain=explain,
            missing=None if missing is None else as_field_values(missing),
            on_invalid=on_invalid,
            escape_formulas=escape_formulas,
            keep_separator=keep_separator,
            **reading,
        )
        file_options = options | given(stamp=stamp or None)
        if out is not None:
            path = f"{_path(policy, 'policies')}/decide/file"
            return self._apply_to_file(path, records, Path(out), file_options)
        if tables.is_frame_to_send(records):
            found = self.get_policy(policy)
            path = f"{_path(found, 'policies')}/decide/file"
            spec = found["spec"]
            wanted = [spec["score"], *spec["features"]]
            added = decision_columns(spec, bool(explain))
            added += stamp_columns(tables.column_names(records), "policy", stamp)
            sent = [str(name) for name in tables.present(records, wanted)]
            if len(sent) < len(wanted):
                # Given every name and no row, the service refuses a column that is misspelt.
                names = [name for name in tables.column_names(records) if name not in added]
                with warnings.catch_warnings(action="ignore"):
                    self._apply_to_frame(
                        path, tables.selected(records, names)[:0], wanted, added, file_options
                    )
            return self._apply_to_frame(path, records, sent, added, file_options)
        listed = tables.as_list(records)
        answer = self._post(f"{_path(policy, 'policies')}/decide", {"records": listed, **options})
        warn_of(answer["warnings"])
        rows = tables.decided_dicts(listed, answer["rows"])
        return stamped_dicts(rows, "policy", answer["policy_id"] if stamp else None)

    def audit(
        self,
        records: Table,
        *,
        group: Names | None = None,
        group_probabilities: Mapping[str, str] | None = None,
        prediction: str | None = None,
        score: str | None = None,
        cut_off: float | None = None,
        better: Literal["higher", "lower"] | None = None,
        label: str | None = None,
        favourable: Values | None = None,
        favourable_label: Values | None = None,
        missing: ByField | None = None,
        where: ByField | None = None,
        count: str | None = None,
        reference: str | None = None,
        strata: str | None = None,
        standard: Literal["nyc-ll144"] | None = None,
        exclude_small: bool | None = None,
        weight: str | None = None,
        keep: Names | None = None,
        rest: str | None = None,
        map_id: Reference | None = None,
        policy_id: Reference | None = None,
        report: FilePath | None = None,
        **reading: Unpack[Reading],
    ) -> Json:
        """Measure fairness and accuracy by group, or by group probabilities. Nothing is stored.

        Args:
            records: A path, a frame or a list of dicts.
            group: The column of each person's group. Several are crossed.
            group_probabilities: In place of `group`, or beside one that is blank for most people,
                the column of each group's probability, as `{"black": "p_black"}`.
            prediction: The column of decisions.
            score: In place of `prediction`, a column of scores.
            cut_off: The score that a record must reach to be selected. Default: the median, or for
                a policy, its cut-off with the lowest ratio.
            better: Whether "higher" scores (the default) or "lower" ones are selected.
            label: The column of true outcomes. It adds accuracy and error rates.
            favourable: The value of `prediction` and `label` that is good for the person, or
                several. Default: 1, or true.
            favourable_label: The favourable value of `label`, if it differs from that.
            missing: Values to read as blank: one, a list, or for each column, as `{"score": 999}`.
            where: Use only the rows with these values, as `{"job": "Driver"}`.
            count: The column that says how many people a row stands for.
            reference: A group to which each group's selection rate is compared.
            strata: A column such as the job, within each value of which groups are also compared.
            standard: Add the tables of New York City's Local Law 144. `group` is then two
                columns: sex, and race or ethnicity.
            exclude_small: With `standard`, leave a group of under 2% out of the ratios.
            weight: The column of each record's weight.
            keep: Audit only these groups.
            rest: With `keep` or `group_probabilities`, pool the other groups under this name.
            map_id: A map, to measure unrepaired records before and after it.
            policy_id: In place of `prediction`, a policy, to measure its decisions and the score's.
            report: A file to which the audit is also written, as a printable HTML page.
            **reading: As for `create_population`.

        Returns:
            The figures of `POST /v1/audits`, each with a 95% interval.

        Example:
            >>> client.audit(decisions, group="sex", prediction="hired")["disparate_impact"]
            0.72
        """
        options = keywords_given(locals(), besides=("records", "report"))
        options |= given(map_id=map_id and _id(map_id), policy_id=policy_id and _id(policy_id))
        with tables.body_of(records) as body:
            path = "/v1/audits/upload"
            request: Json = {"content": body, "params": as_query(options)}
            figures = dict(self._connection.json("POST", path, **request))
            if report is not None:
                request["headers"] = {"Accept": "text/html"} | tables.naming(records)
                page = self._connection.send("POST", path, httpx.Response.read, **request)
                Path(report).write_bytes(page)
        warn_of(figures["warnings"])
        return figures

    def export(self, fitted: Reference) -> Json:
        """Fetch a whole map or policy, for `evenhand.load` or for another service.

        Args:
            fitted: The map or the policy, its id, or an `@alias`.

        Returns:
            Versioned JSON, which every later release reads.

        Example:
            >>> Path("map.json").write_text(json.dumps(client.export("@loans")))
        """
        return dict(self._connection.json("GET", f"{self._path_of_either(fitted)}/export"))

    def save_export(self, fitted: Reference, out: FilePath) -> Path:
        """Write a map's or a policy's export to a file, without holding it in memory.

        Args:
            fitted: The map or the policy, its id, or an `@alias`.
            out: A `.json` file, or a `.zip` file for the compact form, which suits a large map.

        Returns:
            The file's path, which `evenhand.load` takes.

        Raises:
            ValueError: The file's name has neither ending.

        Example:
            >>> repair = evenhand.load(client.save_export("@loans", "map.zip"))
        """
        accept = tables.media_type_of(Path(out), tables.EXPORT_MEDIA_TYPES)
        path = f"{self._path_of_either(fitted)}/export"
        with _saving(Path(out)) as save:
            self._connection.send("GET", path, save, headers={"Accept": accept})
        return Path(out)

    def sql(
        self,
        policy: Reference,
        table: str,
        *,
        dialect: Dialect = DEFAULT_DIALECT,
        columns: Mapping[str, str] | None = None,
        missing: ByField | None = None,
        stamp: bool = False,
    ) -> str:
        """Write a policy as one `SELECT`, which decides a table's rows where they are.

        Args:
            policy: The policy, its id, or an `@alias`.
            table: The exact name of a table or a view, after its schema and a dot if need be.
            dialect: "duckdb", "postgres", "sqlite" or "spark".
            columns: The table's name for the score or a feature, where it differs.
            missing: Values to read as blank, besides those that the policy keeps.
            stamp: Add `_policy_id`, the policy's id.

        Returns:
            A query for the table's columns, `_outcome`, `_outcome_before`, `_status` and the
            adjustments.

        Example:
            >>> duckdb.sql(client.sql("@loans", "applicants", dialect="duckdb"))
        """
        query = as_query(
            given(table=table, dialect=dialect, column=columns, missing=missing, stamp=stamp)
        )
        path = f"{_path(policy, 'policies')}/sql"
        return self._connection.send("GET", path, httpx.Response.read, params=query).decode()

    def get_map(self, repair: Reference) -> Json:
        """Describe a map.

        Args:
            repair: The map, its id, or an `@alias`.

        Returns:
            The map, as `fit` gave it.

        Example:
            >>> client.get_map("@loans")["report"]["after"]["min_ratio"]
            0.8
        """
        return dict(self._connection.json("GET", _path(repair)))

    def list_maps(self) -> Iterator[Json]:
        """List the stored maps.

        Yields:
            Each map, newest first.

        Example:
            >>> names = [repair["name"] for repair in client.list_maps()]
        """
        return self._listing("/v1/maps")

    def get_policy(self, policy: Reference) -> Json:
        """Describe a policy.

        Args:
            policy: The policy, its id, or an `@alias`.

        Returns:
            The policy, as `fit_policy` gave it.

        Example:
            >>> client.get_policy("@loans")["report"]["lowered_share"]
            0.03
        """
        return dict(self._connection.json("GET", _path(policy, "policies")))

    def list_policies(self) -> Iterator[Json]:
        """List the stored policies.

        Yields:
            Each policy, newest first.

        Example:
            >>> names = [policy["name"] for policy in client.list_policies()]
        """
        return self._listing("/v1/policies")

    def report(self, repair: Reference) -> str:
        """Fetch the auditor's report.

        Args:
            repair: The map or the policy, its id, or an `@alias`.

        Returns:
            One HTML page, which needs nothing else to be read.

        Example:
            >>> Path("report.html").write_text(client.report(repair), encoding="utf-8")
        """
        return self._connection.send(
            "GET", f"{self._path_of_either(repair)}/report", httpx.Response.read
        ).decode()

    def get_alias(self, name: str, *, at: date | str | None = None) -> Json:
        """Say where an alias points, or where it pointed.

        Args:
            name: The alias, with or without its `@`.
            at: A past time, with its zone. A date will do if the alias did not move around it.

        Returns:
            The alias, with its `policy_id` or `map_id`, and its `etag`.

        Example:
            >>> client.get_alias("loans", at="2026-03-01T09:30:00Z")["policy_id"]
        """
        query = given(at=at.isoformat() if isinstance(at, date) else at)
        found = dict(self._connection.json("GET", _alias_path(name), params=query))
        warn_of(found.get("warnings", []))
        return found

    def set_alias(
        self,
        name: str,
        target: Reference,
        *,
        note: str | None = None,
        if_match: str | None = None,
        if_new: bool = False,
    ) -> Json:
        """Point an alias at a map or a policy.

        Args:
            name: The alias, with or without its `@`. It is made if need be.
            target: The map or the policy, its id, or another `@alias`.
            note: Why, for the history.
            if_match: Refuse unless the alias still has this `etag`, or points at this id.
            if_new: Refuse if the alias exists.

        Returns:
            The alias.

        Example:
            >>> client.set_alias("loans", policy, note="Approved by the risk committee.")
        """
        field = "policy_id" if names_a_policy(self, _id(target)) else "map_id"
        body = given(note=note, **{field: _id(target)})
        headers = given(**{"If-Match": if_match, "If-None-Match": "*" if if_new else None})
        return dict(self.request("PUT", _alias_path(name), json=body, headers=headers))

    def roll_back(self, name: str, *, note: str | None = None, if_match: str | None = None) -> Json:
        """Move an alias to its previous target. Doing this twice returns it to where it was.

        Args:
            name: The alias, with or without its `@`.
            note: Why, for the history.
            if_match: Refuse unless the alias still has this `etag`, or points at this id.

        Returns:
            The alias.

        Example:
            >>> client.roll_back("loans", note="Approvals fell.", if_match=policy["id"])
        """
        path = f"{_alias_path(name)}/rollback"
        headers = given(**{"If-Match": if_match})
        return dict(self.request("POST", path, json=given(note=note), headers=headers))

    def history(
        self, *, alias: str | None = None, resource_id: Reference | None = None
    ) -> Iterator[Json]:
        """List what was stored, deleted and deployed.

        Args:
            alias: Only this alias's entries.
            resource_id: Only the entries of this map or policy.

        Yields:
            Each entry, newest first.

        Example:
            >>> [(entry["at"], entry["resource_id"]) for entry in client.history(alias="loans")]
        """
        wanted = given(alias=alias, resource_id=resource_id and _id(resource_id))
        return self._listing("/v1/history", **wanted)

    def request(self, method: str, path: str, **request: Any) -> Any:
        """Call any other route.

        Args:
            method: The HTTP method.
            path: The route's path.
            **request: HTTPX's keywords, such as `json` and `params`.

        Returns:
            The reply's JSON, or None if it has no body.

        Example:
            >>> client.request("DELETE", "/v1/aliases/loans")
        """
        return self._connection.json(method, path, repeatable=method.upper() == "GET", **request)

    def close(self) -> None:
        """Close the connection, and stop the service if it is an embedded one."""
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _listing(self, path: str, **query: str) -> Iterator[Json]:
        page = {"next_cursor": ""}
        while (cursor := page["next_cursor"]) is not None:
            found = page = self._connection.json("GET", path, params=query | {"cursor": cursor})
            yield from found["items"]

    def _path_of_either(self, reference: Reference) -> str:
        return _path(reference, "policies" if names_a_policy(self, _id(reference)) else "maps")

    def _post(self, path: str, body: Json, *, repeatable: bool = True) -> Json:
        request: Json = {"content": tables.to_json(body), "headers": _JSON | WAIT}
        return dict(self._connection.json("POST", path, repeatable=repeatable, **request))

    def _upload(self, path: str, table: Any, options: Json) -> Json:
        with tables.body_of(table) as body:
            request: Json = {
                "content": body,
                "params": as_query(options),
                "headers": tables.naming(table),
            }
            return dict(self._connection.json("POST", path, repeatable=False, **request))

    def _solve(
        self, path: str, population: Reference, records: Any, options: Json, counting: Json
    ) -> Json:
        body = {"population_id": _id(population), **options}
        if records is not None:
            if tables.is_frame_to_send(records):
                known = self._connection.json("GET", f"/v1/populations/{quote(_id(population))}")
                wanted = [feature["name"] for feature in known["features"]]
                records = tables.blanked(
                    records, [*wanted, *filter(None, [counting.get("weight")])]
                )
            batch = self.create_batch(population, records, **counting)
            warn_of(batch["warnings"])
            body["batch_ids"] = [*body.get("batch_ids", []), batch["id"]]
        elif counting:
            raise TypeError(f"`{next(iter(counting))}` is for `records`, and none were given.")
        job = self._post(path, body)
        warn_of(
            found for found in job.get("warnings", []) if found["code"] == "many-unbinned-values"
        )
        return _warned_of(result_of(self._connection, job, show=self._progress))

    def _send_file(self, path: str, body: Any, accept: str, options: Json, take: Any) -> Any:
        def taken(reply: httpx.Response) -> Any:
            return take(reply), json.loads(reply.headers["evenhand-warnings"])

        request: Json = {
            "content": body,
            "params": as_query(options),
            "headers": {"Accept": accept},
        }
        result, notices = self._connection.send("POST", path, taken, **request)
        warn_of(notices)
        return result

    def _apply_to_frame(
        self, path: str, frame: Any, sent: Sequence[str], changed: Sequence[str], options: Json
    ) -> Any:
        from evenhand.client import frames  # it needs NumPy, which is slow to load

        accept = tables.PARQUET if tables.takes_parquet(frame) else tables.JSON
        with tables.body_of(tables.narrowed(frame, sent)) as body:
            reply = self._send_file(path, body, accept, options, httpx.Response.read)
        if tables.library_of(frame) == "pyarrow":
            from evenhand.client import arrow

            return arrow.with_reply(frame, reply, changed)
        return frames.with_reply(frame, reply, changed)

    def _apply_to_file(self, path: str, records: Table, out: Path, options: Json) -> Path:
        accept = tables.media_type_of(out)
        with _saving(out) as save, tables.body_of(records) as body:
            self._send_file(path, body, accept, options, save)
        return out


@contextmanager
def _saving(out: Path) -> Iterator[Callable[[httpx.Response], None]]:
    """The file takes its name only when it is whole, so a failure never costs an existing one."""
    partial = out.with_name(f".{out.name}.{secrets.token_hex(4)}")

    def save(reply: httpx.Response) -> None:
        with partial.open("wb") as file:
            file.writelines(reply.iter_bytes())

    try:
        yield save
        partial.replace(out)
    finally:
        partial.unlink(missing_ok=True)


def _warned_of(stored: Json) -> Json:
    """A table's or a map's notes are many, and stay in its `warnings`. The serious are raised."""
    warn_of(found for found in restored(stored["warnings"]) if found["serious"])
    return stored


def _id(reference: Reference) -> str:
    return reference if isinstance(reference, str) else str(reference["id"])


def _path(reference: Reference, collection: str = "maps") -> str:
    return f"/v1/{collection}/{quote(_id(reference), safe='@')}"


def names_a_policy(client: Client, reference: str) -> bool:
    if not reference.startswith("@"):
        return reference.startswith("pol_")
    return bool(client.get_alias(reference).get("policy_id"))


def _alias_path(name: str) -> str:
    return f"/v1/aliases/{quote(name.removeprefix('@'), safe='')}"


def _policy_columns(table: Any, options: Json) -> Any:
    """If the features are named, a frame's other columns need not leave the machine."""
    if "features" not in options or not tables.is_frame_to_send(table):
        return table
    columns = ("score", "features", "group", "weight", "records_weight", "label")
    wanted = [name for option in columns for name in _as_names(options.get(option) or [])]
    wanted += options.get("group_probabilities", {}).values()
    names = list(map(str, tables.column_names(table)))
    for option in ("missing", "where"):
        wanted += fields_named(as_field_values(options.get(option, [])), names)
    return tables.selected(table, tables.present(table, wanted))


def _as_names(names: Names) -> Sequence[str]:
    return [names] if isinstance(names, str) else names
