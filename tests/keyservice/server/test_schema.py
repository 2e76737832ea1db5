"""Requests made up from the OpenAPI document, valid and not."""

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from tests.keyservice.in_process import Site, tiny_deployment

pytestmark = pytest.mark.slow

CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]


def test_no_request_causes_a_server_error(tmp_path, caplog):
    with Site(tmp_path) as site:
        site.client("provider", site.serve()).lease(site.register(tiny_deployment()))
        schema = schemathesis.openapi.from_url(f"{site.url}/openapi.json")
        schema.validate()
        operations = [result.ok() for result in schema.get_all_operations()]
        statuses = set()
        for operation in operations:
            for mode in schemathesis.GenerationMode:
                statuses |= _try(site, operation, mode)
    assert len(operations) == 17
    assert {200, 422} <= statuses
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


def _try(site, operation, mode):
    takes_input = operation.body or operation.query or operation.path_parameters
    if mode.is_negative and not takes_input:
        return set()
    role = "provider" if "provider" in operation.tags else "auditor"
    headers = {"Authorization": f"Bearer {site.tokens[role]}"}
    statuses = set()

    # Each tokenizer that is uploaded starts a process.
    @settings(
        max_examples=4 if operation.path == "/v1/deployments" else 30,
        suppress_health_check=list(HealthCheck),
    )
    @given(operation.as_strategy(generation_mode=mode))
    def attempt(case):
        answer = case.call(headers=headers, timeout=90)
        case.validate_response(answer, checks=CHECKS)
        assert b'"kind":"service"' not in answer.content or answer.status_code != 200
        statuses.add(answer.status_code)

    attempt()
    return statuses
