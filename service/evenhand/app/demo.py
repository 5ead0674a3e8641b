"""Loading the school example."""

import time

from evenhand.app import catalogue, inputs, jobs, maps
from evenhand.app.catalogue import View
from evenhand.app.service import Service
from evenhand.core.errors import StartupError
from evenhand.fitting.maps.school import school_applicants, school_map_options, school_population
from evenhand.fitting.maps.spec import MapSpec
from evenhand.population.spec import BatchFields, PopulationSpec


def load_demo(service: Service) -> View:
    """The example's map, solved by whichever runner serves this database."""
    applicants = school_applicants()
    spec = PopulationSpec.model_validate(school_population(applicants))
    population = inputs.create_population(service, spec)
    records = [{"score": applicant["score"]} for applicant in applicants]
    batch = inputs.create_batch(
        service, records, BatchFields(population_id=population["id"], name="school")
    )
    request = {"name": "school", "population_id": population["id"], "batch_ids": [batch["id"]]}
    job = maps.request_map(service, MapSpec.model_validate(request | school_map_options()))
    if job["cached"]:
        # An earlier start has loaded it already, so these would only pile up.
        catalogue.delete(service, "batch", batch["id"])
        catalogue.delete(service, "population", population["id"])
    while job["state"] in jobs.UNFINISHED:
        time.sleep(0.05)
        job = jobs.show(service, job["id"])
    if job["result"] is None:
        raise StartupError(f"The demo's job {job['id']} ended as {job['state']}.")
    return maps.show_map(service, job["result"]["id"])
