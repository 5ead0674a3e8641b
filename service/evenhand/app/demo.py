"""Loading the examples: the school's map and the lender's policy."""

import time
from collections.abc import Iterator

from evenhand.app import catalogue, inputs, jobs, maps, policies
from evenhand.app.catalogue import View
from evenhand.app.service import Service
from evenhand.core.errors import StartupError
from evenhand.fitting.maps.school import school_applicants, school_map_options, school_population
from evenhand.fitting.maps.spec import MapSpec
from evenhand.fitting.policies.loans import loan_records, loan_survey
from evenhand.fitting.policies.spec import PolicyRequest
from evenhand.population.spec import BatchFields, PopulationSpec

_POLICY_NAME = "loans (demo)"


def load_demo_map(service: Service) -> View:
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


def load_demo_policy(service: Service) -> View:
    """The example's policy. Fits are not cached, so an earlier start's is found by its name."""
    for policy in _stored_policies(service):
        if (policy["name"], policy["spec"].get("label")) == (_POLICY_NAME, "repaid"):
            return policy
    request = {
        "name": _POLICY_NAME,
        "score": "p_repay",
        "features": ["age", "hours", "occupation"],
        "label": "repaid",
        "cut_offs": [0.5],
        "survey": {"group": "sex", "records": loan_survey()},
        "records": loan_records(),
    }
    return policies.fit_from_records(service, PolicyRequest.model_validate(request))


def _stored_policies(service: Service) -> Iterator[View]:
    cursor = None
    while True:
        page = catalogue.listing(service, "policy", 100, cursor)
        yield from page["items"]
        if not (cursor := page["next_cursor"]):
            return
