"""Equal opportunity against accuracy on unseen people, beside other methods."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import common
from benchmarks.paper import style
from benchmarks.policies import rivals, tasks
from benchmarks.policies.frontiers import CUTS, cell, decisions, lead, plot
from evenhand.client import Client, EvenhandWarning

RATIOS = [0.85, 0.9, 0.95, 1.0]
# OxonFair needs some room.
RIVALS_RATIOS = [*RATIOS[:-1], 0.99]
ASKED = RATIOS.index(0.95)
TOLD = "ThresholdOptimizer, told each group"
CURVES = {"policy": style.BLUE, "OxonFair": style.ORANGE, TOLD: style.GREY}
OPTIONS = {"criterion": "opportunity", "label": "label"}
TIMED_RUNS = 15


def measure(client: Client, data: Path, task: str) -> dict[str, np.ndarray]:
    """For each method, (cuts, promises, 2): the ratio and the accuracy."""
    found: dict[str, list] = {}
    for seed in range(CUTS):
        cut = tasks.cut(data, task, seed)
        order = tasks.less_selected_first(cut.unseen)
        parities = [{"kind": "min_ratio", "value": ratio} for ratio in RATIOS]
        methods = {
            "no repair": [cut.unseen["score"].to_numpy() >= 0.5],
            "policy": [decisions(client, cut, parity=parity, **OPTIONS) for parity in parities],
            "OxonFair": rivals.by_oxonfair(cut, RIVALS_RATIOS, "opportunity"),
            TOLD: [rivals.by_threshold_optimizer(cut)],
        }
        for name, by_promise in methods.items():
            figures = [
                tasks.measured(cut.unseen, outcomes, order, "opportunity")
                for outcomes in by_promise
            ]
            found.setdefault(name, []).append(figures)
    return {name: np.array(figures) for name, figures in found.items()}


def relative_time(client: Client, data: Path, task: str) -> str:
    cut = tasks.cut(data, task, 0)
    fit = partial(client.fit_policy, cut.records, survey=cut.survey, group="group", score="score")
    fit = partial(fit, features=cut.features, cut_offs=0.5, label="label")
    parity = {"kind": "min_ratio", "value": RATIOS[ASKED]}
    fits = (partial(fit, criterion=name, parity=parity) for name in ("opportunity", "selection"))
    return f"{common.paired(*(partial(common.seconds, work) for work in fits), TIMED_RUNS)[2]:.2f}"


def run(data: Path) -> None:
    warnings.simplefilter("ignore", EvenhandWarning)
    with common.service() as server, Client(server.url) as client:
        results = {task: measure(client, data, task) for task in tasks.TASKS}
        times = [relative_time(client, data, task) for task in tasks.TASKS]
    by_task = results.values()
    places = {"no repair": 0, "policy": ASKED, "OxonFair": ASKED, TOLD: 0}
    rows = [[name, *(cell(of[name][:, place]) for of in by_task)] for name, place in places.items()]
    leads = [lead(of["policy"][:, ASKED], of["OxonFair"]) for of in by_task]
    rows.append(["policy's accuracy less OxonFair's, at the same ratio", *leads])
    rows.append(["time of a fit, over one for selection rates", *times])
    common.print_table(["", *tasks.TASKS], rows)
    plot(results, CURVES, "true positive rates", RATIOS[ASKED], "opportunity-frontiers")
