"""How fast a policy is fitted, and how fast it decides one record and a million."""

import json
from functools import partial
from pathlib import Path

import pandas as pd
import polars as pl
from sklearn.linear_model import LogisticRegression

from benchmarks import common
from benchmarks.common import paired, seconds
from benchmarks.policies import rivals, tasks
from benchmarks.speed import records
from benchmarks.transfer import count_lines, send_with_curl
from tests.support.api import Api, ok

ROWS = 1_000_000


def scored_adult(data: Path) -> tuple[pd.DataFrame, list[str]]:
    """All of Adult, with ten features."""
    raw = pd.read_csv(data / "adult.csv")
    people = tasks.people(data, "Adult, sex").assign(education=raw["education"].astype("category"))
    features = [name for name in people if name not in ("group", "label")]
    scores = tasks.boosted(people[features], people["label"]).predict_proba(people[features])[:, 1]
    return people.drop(columns="label").assign(score=scores.round(6)), features


def request(people: pd.DataFrame, times: int) -> bytes:
    survey = people.sample(3000 * times, replace=True, random_state=0)
    others = people.drop(columns="group").sample(20_000 * times, replace=True, random_state=1)
    body = {"score": "score", "cut_offs": [0.5], "records": others.to_dict("records")}
    body["survey"] = {"group": "group", "records": survey.to_dict("records")}
    return json.dumps(body, separators=(",", ":")).encode()


def fit(api: Api, body: bytes) -> dict:
    return ok(
        api.post("/v1/policies", content=body, headers={"Content-Type": "application/json"}), 201
    )


def run(data: Path) -> None:
    people, features = scored_adult(data)
    survey, small, large = (
        people.sample(3000, replace=True, random_state=0),
        request(people, 1),
        request(people, 10),
    )
    terms = rivals.spline_terms().fit_transform(survey[features])
    regression = partial(LogisticRegression(max_iter=1000).fit, terms, survey["group"])
    with (
        common.service() as server,
        common.scratch_folder() as folder,
        records.EmptyServer(folder) as empty,
    ):
        api = server.api
        url = f"{server.url}/v1/policies/{fit(api, small)['id']}/decide"
        fit_small, fit_large = (
            partial(seconds, partial(fit, api, body)) for body in (small, large)
        )
        took, theirs, ratio = paired(fit_small, partial(seconds, regression), 7)
        rows = [
            [
                "a fit of 3,000 and 20,000",
                f"{took:.2f} s",
                f"one logistic regression, {theirs * 1e3:.0f} ms",
                f"{ratio:.0f}",
            ]
        ]
        took, _, ratio = paired(fit_large, fit_small, 3)
        rows.append(
            ["a fit of ten times as many", f"{took:.1f} s", "the row above", f"{ratio:.1f}"]
        )

        script = folder / "post.lua"
        script.write_text(
            records.script_for({"records": people.drop(columns="group")[:1].to_dict("records")})
        )
        rate, yardstick, ratio = paired(
            lambda: records.load(url, script)[0], lambda: records.load(empty.url, script)[0], 9
        )
        rows.append(
            [
                "one decision a request",
                f"{rate:,.0f} a second",
                f"an empty route, {yardstick:,.0f}",
                f"{ratio:.2f}",
            ]
        )

        source, ours, copied = (folder / name for name in ("in.csv", "ours.csv", "theirs.csv"))
        pl.from_pandas(
            people.drop(columns="group").sample(ROWS, replace=True, random_state=2)
        ).write_csv(source)
        decide = partial(send_with_curl, f"{url}/file", source, ours)
        took, theirs, ratio = paired(
            partial(seconds, decide),
            partial(seconds, lambda: pl.read_csv(source).write_csv(copied)),
            7,
        )
        assert count_lines(ours) == ROWS + 1
        rows.append(
            [
                "a million rows of CSV",
                f"{took:.1f} s",
                f"a copy by polars, {theirs:.2f} s",
                f"{ratio:.1f}",
            ]
        )
    common.print_table(["policy", "Evenhand", "compared with", "ratio"], rows)
