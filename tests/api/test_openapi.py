"""What a generated client needs of the OpenAPI document, such as openapi-typescript's."""

from evenhand.api.routes.applying import ProjectionRequest
from tests.support.api import DOCUMENT

SCHEMAS = DOCUMENT["components"]["schemas"]
OPERATIONS = [operation for path in DOCUMENT["paths"].values() for operation in path.values()]


def test_no_optional_field_has_a_default_which_would_make_it_required():
    fields = [
        field for schema in SCHEMAS.values() for field in schema.get("properties", {}).values()
    ]
    assert len(fields) > 300
    assert [field for field in fields if "default" in field] == []
    assert SCHEMAS["MapSpec"]["required"] == ["population_id"]
    default = ProjectionRequest.model_fields["mode"].default
    about = SCHEMAS["ProjectionRequest"]["properties"]["mode"]["description"]
    assert about.endswith(f'Default: `"{default}"`.')


def test_an_upload_takes_any_body_and_other_requests_stay_typed():
    bodies = [
        operation["requestBody"]["content"]
        for operation in OPERATIONS
        if "requestBody" in operation
    ]
    uploads = [body for body in bodies if "multipart/form-data" in body]
    assert len(uploads) >= 7
    assert [body for body in bodies if body.get("*/*") == {}] == uploads


def test_an_audit_has_one_type_in_both_its_forms():
    for path in ("/v1/audits", "/v1/audits/upload"):
        content = DOCUMENT["paths"][path]["post"]["responses"]["200"]["content"]
        assert content["text/html"] == content["application/json"]
