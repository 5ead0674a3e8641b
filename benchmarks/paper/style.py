"""One look for every plot."""

import matplotlib
from matplotlib.figure import Figure

from tests.support.processes import ROOT

ORANGE, PURPLE, BLUE, GREEN, GREY = "#d9730d", "#7048a8", "#1f6fb2", "#2b8a5e", "#9aa3ab"

matplotlib.rcParams.update(
    {"font.size": 9, "axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}
)


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def save(figure: Figure, name: str) -> None:
    figure.savefig(ROOT / "docs/images" / f"{name}.png", dpi=110, metadata={"Software": None})
