"""Parity against accuracy on unseen people: policies through the service, beside other methods."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import common
from benchmarks.paper import style
from benchmarks.policies import rivals, tasks
from evenhand.client import Client, EvenhandWarning

CUTS = 10
RATIOS = [0.6, 0.7, 0.8, 0.9, 0.95]
FEWER_RATIOS = [0.6, 0.8, 0.95]
VARIANTS = {
    "policy, 0.8": {},
    "the same, `moves: up`": {"moves": "up"},
    "the same, `confidence` 0.9": {"confidence": 0.9},
    "policy, total": {"parity": {"kind": "total"}},
}
CURVES = {
    "policy": style.BLUE,
    "OxonFair": style.ORANGE,
    "ExponentiatedGradient": style.GREEN,
    "told each group": style.GREY,
}


def decisions(client: Client, cut: tasks.Cut, **options: object) -> np.ndarray:
    if "population_id" not in options:
        options |= {"survey": cut.survey, "group": "group"}
    with warnings.catch_warnings(action="ignore", category=EvenhandWarning):
        policy = client.fit_policy(
            cut.records, score="score", features=cut.features, cut_offs=0.5, **options
        )
        return client.decide(policy, cut.unseen)["_outcome"].to_numpy()


def one_way_tables(client: Client, cut: tasks.Cut) -> dict:
    """Of every feature, counted from the training rows, as a census would publish them."""
    tables = []
    for name in cut.features:
        counts = (
            cut.training.groupby([name, "group"])
            .size()
            .unstack(fill_value=0)
            .drop("?", errors="ignore")
        )
        cells = [[value] for value in counts.index.tolist()]
        tables.append({"features": [name], "cells": cells, "counts": counts.to_dict("list")})
    return client.create_population({"tables": tables})


def methods(client: Client, cut: tasks.Cut, order: list[str]) -> Iterator[tuple[str, list]]:
    yield "no repair", [cut.unseen["score"].to_numpy() >= 0.5]
    for name, options in VARIANTS.items():
        yield name, [decisions(client, cut, **options)]
    yield (
        "policy, 0.8, from one-way tables",
        [decisions(client, cut, population_id=one_way_tables(client, cut))],
    )
    yield (
        "policy",
        [decisions(client, cut, parity={"kind": "min_ratio", "value": r}) for r in RATIOS],
    )
    yield "OxonFair", list(rivals.by_oxonfair(cut, RATIOS))
    yield "ExponentiatedGradient", list(rivals.by_exponentiated_gradient(cut, FEWER_RATIOS))
    yield "told each group", list(rivals.told_the_group(cut, order, RATIOS))


def measure(client: Client, data: Path, task: str) -> dict[str, np.ndarray]:
    """For each method, (cuts, promises, 2): the ratio and the accuracy."""
    found: dict[str, list] = {}
    for seed in range(CUTS):
        cut = tasks.cut(data, task, seed)
        order = tasks.less_selected_first(cut.unseen)
        for name, decisions in methods(client, cut, order):
            found.setdefault(name, []).append(
                [tasks.measured(cut.unseen, outcomes, order) for outcomes in decisions]
            )
    return {name: np.array(figures) for name, figures in found.items()}


def cell(by_cut: np.ndarray) -> str:
    return f"{by_cut[:, 0].mean():.2f} ± {by_cut[:, 0].std():.2f}; {by_cut[:, 1].mean():.3f}"


def lead(ours: np.ndarray, frontier: np.ndarray) -> str:
    """Our accuracy less that of another method's frontier, at the ratio that we achieved."""
    ratio, accuracy = ours.mean(axis=0)
    theirs = frontier.mean(axis=0)
    rival = np.interp(ratio, *theirs[np.argsort(theirs[:, 0])].T)
    return f"{accuracy - rival:+.4f} at {ratio:.3f}"


def run(data: Path) -> None:
    with common.service() as server, Client(server.url) as client:
        results = {task: measure(client, data, task) for task in tasks.TASKS}

    single = [name for name in results[tasks.TASKS[0]] if name not in CURVES]
    rows = [[name, *(cell(found[name][:, 0]) for found in results.values())] for name in single]
    for name in list(CURVES)[1:]:
        place = (FEWER_RATIOS if name == "ExponentiatedGradient" else RATIOS).index(0.8)
        rows.append([f"{name}, 0.8", *(cell(found[name][:, place]) for found in results.values())])
    rows.append(
        [
            "policy's accuracy less OxonFair's, at the same ratio",
            *(lead(found["policy, 0.8"][:, 0], found["OxonFair"]) for found in results.values()),
        ]
    )
    common.print_table(["", *tasks.TASKS], rows)
    plot(results, CURVES, "selection rates", 0.8, "policy-frontiers")


def plot(
    results: dict[str, dict[str, np.ndarray]],
    curves: dict[str, str],
    rates: str,
    aim: float,
    file: str,
) -> None:
    figure = style.new_figure(10, 5.8)
    panels = figure.subplots(2, 3)
    for panel, (task, found) in zip(panels.flat, results.items(), strict=False):
        for name, colour in curves.items():
            line = "--" if name == "told each group" else "-"
            panel.plot(
                *found[name].mean(axis=0).T, line, marker="o", ms=4, color=colour, label=name
            )
        panel.plot(*found["no repair"].mean(axis=0).T, "k*", ms=10, label="no repair")
        panel.axvline(aim, color="#cccccc", zorder=0)
        panel.set(title=task, xlabel=f"ratio of {rates}, unseen people", ylabel="accuracy")
    panels.flat[-1].axis("off")
    panels.flat[-1].legend(*panels.flat[0].get_legend_handles_labels(), loc="center")
    style.save(figure, file)
