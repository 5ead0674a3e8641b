"""Drift of a batch, or of live traffic, from what a map was made for."""

from contextlib import suppress

import numpy as np

from evenhand.app import inputs
from evenhand.app.catalogue import View
from evenhand.app.service import Service
from evenhand.errors import NotFoundError
from evenhand.repair.drift import measure_drift
from evenhand.repair.setting import Setting
from evenhand.repair.sources import effective_size, pool, require_features
from evenhand.store import traffic

MOST_WATCHED_MAPS = 100


def drift(service: Service, reference: str, batch_id: str | None) -> View:
    hot = service.hot_maps.get(reference)
    setting = hot.projector.repair.setting
    if batch_id is None:
        service.traffic.flush()
        found = _of_live_traffic(service, hot.id, setting)
    else:
        batches = inputs.load_batches(service, [batch_id], "/query/batch_id")
        require_features(batches, setting.source.features, "/query/batch_id")
        now = pool(batches, setting.source.features)
        found = measure_drift(setting, now.cells, now.mass, effective_size(batches))
    return {"map_id": hot.id, "batch_id": batch_id, **found}


def live_drift(service: Service) -> dict[str, View]:
    """For the busiest maps, by id."""
    service.traffic.flush()
    with service.database.reading() as session:
        map_ids = traffic.busiest_maps(session, MOST_WATCHED_MAPS)
    found = {}
    for map_id in map_ids:
        with suppress(NotFoundError):
            found[map_id] = _of_live_traffic(service, map_id, service.hot_maps.setting_of(map_id))
    return {map_id: figures for map_id, figures in found.items() if figures["records"]}


def _of_live_traffic(service: Service, map_id: str, setting: Setting) -> View:
    with service.database.reading() as session:
        counts = traffic.recent(session, map_id)
    total = sum(counts.values())
    mass = np.array([count / total for count in counts.values()])
    return measure_drift(setting, setting.source.cells[list(counts)], mass, total)
