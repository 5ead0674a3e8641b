"""Section 5: every method on Adult and COMPAS, over 10 cuts; and the sweep of Θ."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks import datasets
from benchmarks.common import print_table
from benchmarks.paper import baselines, style, transports
from benchmarks.paper.trial import Scores, Trial
from tests.support.api import Api

CUTS = 10
METRICS = ["DI", "F1 micro", "F1 macro", "F1 weighted", "accuracy", "TV"]
# What a method must know of a person's group, and its colour.
NEVER, TRAINING, ALWAYS = "never", "in training", "at each decision"
COLOURS = {NEVER: style.BLUE, TRAINING: style.GREEN, ALWAYS: style.ORANGE}
Result = tuple[str, str, Scores]


def transported(trial: Trial, thetas: list[float]) -> Iterator[Result]:
    yield "origin", NEVER, trial.scores(trial.predict(trial.test))
    rule, _ = transports.by_threshold_and_by_draw(trial, transports.blind({"kind": "none"}))
    yield "unconstrained", NEVER, rule
    for theta in thetas:
        repair = transports.blind({"kind": "theta", "value": theta})
        rule, draw = transports.by_threshold_and_by_draw(trial, repair)
        yield f"Θ = {theta:g}, threshold", NEVER, rule
        yield f"Θ = {theta:g}, draw", NEVER, draw
    yield "barycentre", ALWAYS, transports.by_threshold_and_by_draw(trial, transports.barycentre)[0]


def every_method(trial: Trial) -> Iterator[Result]:
    yield from transported(trial, [0.001])
    yield "reject option", ALWAYS, baselines.reject_option(trial)
    yield "DI remover", ALWAYS, baselines.remover(trial)
    yield "LFR", TRAINING, baselines.fair_representations(trial)
    yield "reweighing", TRAINING, baselines.reweighing(trial)


def gathered(trials: list[Trial], results: Iterator[Iterator[Result]]) -> pd.DataFrame:
    rows = []
    for trial, outcomes in zip(trials, results, strict=True):
        print(f"{trial.data.name}: cut {trial.seed + 1} of {CUTS}", file=sys.stderr)
        rows += [
            {"data": trial.data.name, "method": m, "group": g, **scores}
            for m, g, scores in outcomes
        ]
    return pd.DataFrame(rows)


def present(results: pd.DataFrame, name: str) -> None:
    sets = list(results.groupby("data", sort=False))
    figure = style.new_figure(11, 0.6 + len(sets) * (0.6 + 0.2 * results["method"].nunique()))
    panels = figure.subplots(len(sets), len(METRICS), sharey=True, squeeze=False)
    for row, (title, of_set) in zip(panels, sets, strict=True):
        by_method = of_set.groupby(["method", "group"], sort=False)
        means, spreads = by_method[METRICS].mean(), by_method[METRICS].std()
        methods, needs = zip(*means.index, strict=True)
        for axes, metric in zip(row, METRICS, strict=True):
            colours = [style.GREY, *(COLOURS[need] for need in needs[1:])]
            bars = axes.barh(
                methods, means[metric], xerr=spreads[metric], color=colours, error_kw={"lw": 0.8}
            )
            axes.set_title(metric, fontsize=9)
        row[0].set_ylabel(title, fontweight="bold")
        row[0].axvline(1, color="black", linewidth=0.6, linestyle=":")
        thresholds = by_method["threshold"].median()
        table = [
            [
                *key,
                f"{means['DI'][key]:.2f} ± {spreads['DI'][key]:.2f}",
                *(f"{figure:.3f}".replace("nan", "") for figure in means.loc[key, METRICS[1:]]),
                f"{thresholds[key]:.2g}".replace("nan", ""),
            ]
            for key in means.index
        ]
        print_table([title, "needs the group", *METRICS, "threshold"], table)
    panels[0, 0].invert_yaxis()
    legend = {
        f"needs the group: {need}": bar for need, bar in zip(needs[1:], bars[1:], strict=True)
    }
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=3)
    style.save(figure, name)


def run(api: Api, folder: Path) -> None:
    sets = [
        datasets.adult(folder, "sex", ["age", "hours-per-week"]),
        datasets.adult(folder, "race", ["education-num", "hours-per-week"]),
        datasets.compas(folder, one_hot=True),
    ]
    trials = [Trial(api, data, seed) for data in sets for seed in range(CUTS)]
    present(gathered(trials, map(every_method, trials)), "comparison")


def run_sweep(api: Api, folder: Path) -> None:
    """The paper's last figure: hours are dropped, and age and education are repaired."""
    data = datasets.adult(folder, "sex", ["age", "education-num"])
    data = replace(data, frame=data.frame.drop(columns="hours-per-week"))
    trials = [Trial(api, data, seed) for seed in range(CUTS)]
    thetas = [0.01, 0.001, 0.0001, 0]
    present(gathered(trials, (transported(trial, thetas) for trial in trials)), "sweep")
