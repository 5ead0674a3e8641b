"""Job bodies. Only the child process imports this, and with it the solver."""

import math
from collections.abc import Callable
from typing import Any

from evenhand.app.outcome import Outcome
from evenhand.repair.map_format import pack_map
from evenhand.repair.report import describe_map
from evenhand.repair.setting import RepairMap
from evenhand.repair.setting_format import SettingDocument, read_setting
from evenhand.transport import Progress
from evenhand.transport.solve import solve

Reporter = Callable[[Progress], None]


def run_task(kind: str, task: bytes, publish: Callable[[dict[str, Any]], None]) -> Outcome:
    def report(progress: Progress) -> None:
        residual = float(progress.residual) if math.isfinite(progress.residual) else None
        publish({"iteration": int(progress.iteration), "residual": residual})

    publish({"iteration": 0, "residual": None})
    return _BODIES[kind](task, report)


def _solve_map(task: bytes, report: Reporter) -> Outcome:
    setting = read_setting(SettingDocument.model_validate_json(task))
    solution, certificate = solve(setting.problem(), progress=report)
    repair = RepairMap(setting, solution)
    return Outcome(describe_map(repair, certificate), pack_map(repair))


_BODIES: dict[str, Callable[[bytes, Reporter], Outcome]] = {"map": _solve_map}
