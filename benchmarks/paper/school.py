"""Section 4.4: the school example, with its couplings and the groups' distributions."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.colors import PowerNorm

from benchmarks.common import print_table
from benchmarks.paper import style
from benchmarks.repairing import batch_of, split
from evenhand.fitting.maps.school import (
    SCORES,
    school_applicants,
    school_map_options,
    school_population,
)
from tests.support.api import Api
from tests.support.samples import weights_of

PROMISES = {
    "unconstrained": {"kind": "none"},
    "Θ = 0.01": {"kind": "theta", "value": 0.01},
    "Θ = 0.001": {"kind": "theta", "value": 0.001},
    "total repair": {"kind": "total"},
}


def shares(rows: pd.DataFrame) -> pd.Series:
    return (
        rows.groupby("score")["_weight"].sum().reindex(SCORES, fill_value=0) / rows["_weight"].sum()
    )


def run(api: Api, _data: Path) -> None:
    applicants = school_applicants()
    people, options = pd.DataFrame(applicants), school_map_options()
    population = api.population(school_population(applicants))
    options["batch_ids"] = [batch_of(api, population, people[["score"]])["id"]]
    couplings, groups = style.new_figure(11, 3), style.new_figure(11, 2.7)
    plans = couplings.subplots(1, len(PROMISES), sharey=True)
    outcomes, table = {"before": people.assign(_weight=1.0)}, []
    for axes, (name, parity) in zip(plans, PROMISES.items(), strict=True):
        repair = api.map(population, parity=parity, **options)
        papers = api.map(population, parity=parity, solver="dykstra", **options)["report"]
        coupling, report = api.coupling(repair), repair["report"]
        plan = np.array(coupling["source"]["mass"])[:, None] * weights_of(coupling)
        sides = (np.ravel(coupling[side]["cells"]) for side in ("target", "source"))
        mesh = axes.pcolormesh(*sides, plan, cmap="Blues", norm=PowerNorm(0.5, 0, 0.05))
        axes.set(title=name, xlabel="repaired score")
        rows = split(api, repair, people[["score"]])
        outcomes[name] = rows.assign(group=people["group"].to_numpy()[rows["_index"]])
        counted = [shares(members) for _, members in outcomes[name].groupby("group")]
        gap = (counted[0] - counted[1]).abs().sum() / 2
        difference = abs(report["objective"] - papers["objective"])
        table.append([name, f"{gap:.4f}", f"{report['cost']:.3f}", f"{difference:.0e}"])
    plans[0].set_ylabel("score")
    couplings.colorbar(mesh, ax=plans, label="γ")
    style.save(couplings, "school-couplings")

    panels = groups.subplots(1, len(outcomes), sharey=True)
    target = np.array(options["target"]["mass"]) / sum(options["target"]["mass"])
    for axes, (name, rows) in zip(panels, outcomes.items(), strict=True):
        axes.fill_between(
            SCORES, target, color=style.GREEN, alpha=0.18, linewidth=0, label="target"
        )
        axes.plot(shares(rows), ":", color=style.GREEN, label="everyone")
        axes.plot(
            shares(rows[rows["group"] == "s0"]), color=style.ORANGE, linewidth=2.4, label="group s0"
        )
        axes.plot(
            shares(rows[rows["group"] == "s1"]), color=style.PURPLE, linewidth=1.2, label="group s1"
        )
        axes.set(title=name, xlabel="score")
    panels[0].set_ylabel("share")
    groups.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    style.save(groups, "school-groups")
    print_table(["", "TV after", "mean move", "objective: Dykstra against Newton"], table)
