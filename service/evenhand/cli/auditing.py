"""The command that audits records."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from evenhand.cli import options as opt
from evenhand.cli.connecting import ServiceFlags, with_service_flags
from evenhand.cli.flags import with_flags
from evenhand.cli.session import check_report, policy_client, print_json, reporting
from evenhand.cli.showing import show_audit
from evenhand.evaluation.audit.spec import AuditFields


@with_service_flags
@with_flags(AuditFields)
def audit(
    records: opt.RecordsFile,
    *,
    report: opt.Report = None,
    records_option: opt.RecordsOption = None,
    service: ServiceFlags,
    as_json: opt.AsJson = False,
    **flags: Any,
) -> None:
    """Measure fairness and accuracy by group, or by group probabilities. Nothing is stored."""
    policy = flags.pop("policy_id")
    check_report(report, records, Path(policy) if policy else None)
    options = opt.with_pairs(flags, records_option)
    with reporting(as_json), ExitStack() as opened:
        if policy:
            client, options["policy_id"] = opened.enter_context(policy_client(policy, service))
        else:
            client = opened.enter_context(service.client())
        found = client.audit(records, report=report, **options)
    (print_json if as_json else show_audit)(found)
    if report and not as_json:
        print(f"\nWrote {report}")
