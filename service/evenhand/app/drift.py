"""Drift of a batch, or of live traffic, from what a map or a policy was made for."""

from contextlib import suppress
from functools import lru_cache, partial

import numpy as np

from evenhand.app import catalogue, inputs
from evenhand.app.catalogue import View
from evenhand.app.policies import load_policy
from evenhand.app.service import Service
from evenhand.core.errors import NotFoundError
from evenhand.evaluation.drift import Unplaced, measure_drift, measure_policy_drift
from evenhand.population.batch import effective_size, pool, require_features, unplaced_share
from evenhand.serving.map_format import unpack_problem
from evenhand.serving.maps import MapProblem
from evenhand.serving.projection import UNPLACED
from evenhand.store import traffic

MOST_WATCHED = 100


def drift(service: Service, reference: str, batch_id: str | None) -> View:
    map_id = catalogue.show(service, "map", reference)["id"]
    problem = _problem_of(service, map_id)
    if batch_id is None:
        service.traffic.flush()
        return {"map_id": map_id, "batch_id": None, **_of_live_traffic(service, map_id, problem)}
    batches = inputs.load_batches(service, [batch_id], "/query/batch_id")
    require_features(batches, problem.source.features, "/query/batch_id")
    now, size = pool(batches, problem.source.features), effective_size(batches)
    known = set(map(tuple, problem.source.cells.tolist()))
    outside = float(now.mass @ [tuple(cell) not in known for cell in now.cells.tolist()])
    share = 1 - (1 - unplaced_share(batches, problem.feature_names)) * (1 - outside)
    unplaced = Unplaced(
        min(share, 1.0), size + batches[0].skipped, _usually_unplaced(service, map_id)
    )
    found = measure_drift(problem, now.cells, now.mass, size, unplaced)
    return {"map_id": map_id, "batch_id": batch_id, **found}


def policy_drift(service: Service, reference: str) -> View:
    policy_id, decider = load_policy(service, reference)
    service.traffic.flush()
    return {
        "policy_id": policy_id,
        **measure_policy_drift(decider.policy, _recent(service, policy_id)),
    }


def live_drift(service: Service, kind: str) -> dict[str, View]:
    """For the busiest maps or policies, by id."""
    service.traffic.flush()
    with service.database.reading() as session:
        busiest = traffic.busiest(session, kind, MOST_WATCHED)
    found = {}
    for fitted_id in busiest:
        with suppress(NotFoundError):
            if kind == "map":
                found[fitted_id] = _of_live_traffic(
                    service, fitted_id, _problem_of(service, fitted_id)
                )
            else:
                found[fitted_id] = policy_drift(service, fitted_id)
    return {fitted_id: figures for fitted_id, figures in found.items() if figures["records"]}


def _recent(service: Service, fitted_id: str) -> dict[int, int]:
    with service.database.reading() as session:
        return traffic.recent(session, fitted_id)


@lru_cache(maxsize=128)
def _problem_of(service: Service, map_id: str) -> MapProblem:
    """Drift needs none of a map's weights, which can take a gigabyte."""
    return unpack_problem(partial(catalogue.content_of, service, "map", map_id))


def _of_live_traffic(service: Service, map_id: str, problem: MapProblem) -> View:
    counts = _recent(service, map_id)
    lost = counts.pop(UNPLACED, 0)
    placed = sum(counts.values())
    mass = np.array([count / placed for count in counts.values()])
    unplaced = Unplaced(
        lost / max(lost + placed, 1), lost + placed, _usually_unplaced(service, map_id)
    )
    return measure_drift(problem, problem.source.cells[list(counts)], mass, placed, unplaced)


def _usually_unplaced(service: Service, map_id: str) -> float:
    origin = catalogue.show(service, "map", map_id).get("origin")
    return float(origin["unplaced_share"]) if origin else 0.0
