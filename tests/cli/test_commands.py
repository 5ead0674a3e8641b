import json
import os
import re
import shlex
from contextlib import contextmanager, nullcontext

import pandas as pd
import pytest
from rich.text import Text
from typer.main import get_command
from typer.testing import CliRunner

from evenhand.cli.commands import app
from evenhand.client.embedded import private_service
from tests.support.applicants import applicants
from tests.support.commands import call_evenhand
from tests.support.processes import ROOT, environment, free_port, run_evenhand
from tests.support.samples import scores, shared

INPUTS = ROOT / "tests/inputs"
in_a_real_process = pytest.mark.parametrize("evenhand", [run_evenhand], ids=["process"])


@pytest.fixture
def evenhand():
    return call_evenhand


@pytest.fixture
def run(evenhand, server, tmp_path):
    def run(*arguments, code=0, **settings):
        ended = evenhand(*arguments, cwd=tmp_path, **{"url": server.url} | settings)
        assert ended.returncode == code, ended.stderr
        assert "Traceback" not in ended.stderr
        return json.loads(ended.stdout) if "--json" in arguments else ended.stdout + ended.stderr

    return run


@contextmanager
def one_private_service():
    """For all the commands inside that would each start one, which takes seconds."""
    with pytest.MonkeyPatch.context() as changes:
        for name in os.environ.keys() - environment().keys():
            changes.delenv(name)
        with private_service() as address:
            changes.setattr("evenhand.client.client.private_service", lambda: nullcontext(address))
            yield


def test_fit_show_list_project_and_audit(run, tmp_path):
    layout = [
        "--group",
        "region",
        "--count",
        "households",
        "--feature",
        "income",
        "--where",
        "year:2024",
    ]
    promise = ["--max-tv", 0.07, "--alias", "incomes", "--json"]
    fitted = run("fit", INPUTS / "long.tsv", INPUTS / "records.csv", *layout, *promise)
    assert fitted["report"]["after"]["tv"] == pytest.approx(0.07)
    assert run("maps", "--limit", 1, "--json") == [run("show", "@incomes", "--json")] == [fitted]
    assert fitted["id"] in run("maps")
    assert "0.300 before, 0.070 after" in run("show", fitted["id"], "--report", "report.html")
    assert fitted["id"] in (tmp_path / "report.html").read_text()

    done = run(
        "project", "@incomes", INPUTS / "records.csv", "-o", "out.xlsx", "--key", "id", "--json"
    )
    assert "empty feature" in str(done["warnings"])
    assert pd.read_excel(tmp_path / "out.xlsx")["_status"].tolist() == ["ok", "ok", "missing", "ok"]

    (tmp_path / "known.csv").write_text(
        "g;hired;income\nNorth;yes;9000,5\nNorth;no;1\nSouth;yes;60000\n"
    )
    audit = ["audit", "known.csv", "--group", "g", "--prediction", "hired", "--favourable", "yes"]
    assert run(*audit, "--json")["selection_rates"] == {"North": 0.5, "South": 1}
    assert "TV distance before" in run(*audit, "--map", "@incomes")


def test_an_audit_of_scores_prints_its_error_rates_and_writes_a_report(run, tmp_path):
    text = "g,risk,paid\nN,0,yes\nN,0,no\nN,2,yes\nN,2,yes\n[b]S,0,yes\n[b]S,1,no\n"
    (tmp_path / "known.csv").write_text(text)
    audit = "audit known.csv --group g --score risk --better lower --cut-off 0 --label paid"
    audit += " --favourable-label yes --reference [b]S --report"
    printed = " ".join(run(*audit.split(), "audit.html").split())
    for expected in ("ratio to [b]S", "N 0.333 (0.008 to 0.906) 1.000", "accuracy 0.500 ("):
        assert expected in printed
    assert "0 or less" in (tmp_path / "audit.html").read_text("utf-8")
    assert "That is an input" in run(*audit.split(), "known.csv", code=2)
    assert (tmp_path / "known.csv").read_text() == text


def test_help_names_values_and_not_python_types():
    def help_of(*command):
        return Text.from_ansi(CliRunner().invoke(app, [*command, "--help"]).output).plain

    for page in (help_of(), *map(help_of, get_command(app).commands)):
        assert "Usage" in page
        assert not re.search(r"<[a-z].*>|list\[|\{", page)
    assert re.search(r"--group +COLUMN", help_of("audit"))


@in_a_real_process
def test_exit_codes(run):
    assert run("show", "map_none", "--json", code=1)["status"] == 404
    assert "cumulative.csv: The columns look cumulative" in run(
        "fit", INPUTS / "cumulative.csv", code=1
    )
    assert "only one" in run("fit", INPUTS / "clean.csv", "--theta", 0, "--max-tv", 0, code=2)
    run("project", "any", INPUTS / "records.csv", "-o", "out.doc", code=2)
    run("project", "any", INPUTS / "records.csv", "-o", INPUTS / "records.csv", code=2)
    assert "evenhand serve" in run("maps", code=3, url=f"127.0.0.1:{free_port()}")


def test_names_reach_the_terminal_as_text(api, run):
    repair = api.map(scores([1, 2, 9], [9, 2, 3]), name="[bold]x[/]\x1b[2J")
    shown = run("show", repair["id"])
    assert "[bold]x[/]" in shown
    assert "\x1b" not in shown


@in_a_real_process
def test_repair_needs_no_service_and_leaves_only_its_output(run, tmp_path):
    compas, nowhere = shared("data/compas.csv"), f"127.0.0.1:{free_port()}"
    options = ["--group", "race", "--keep", "Caucasian", "--rest", "Other", "--mode", "split"]
    options += ["--feature", "priors_count", "--feature", "age_cat", "-o", "out.parquet"]
    run("repair", compas, compas, *options, url=nowhere, database_url=f"postgres://{nowhere}/none")
    assert [path.name for path in tmp_path.iterdir()] == ["out.parquet"]
    rows = pd.read_parquet(tmp_path / "out.parquet")
    assert set(rows["age_cat"]) == {"Less than 25", "25 - 45", "Greater than 45"}
    mass = (
        rows.groupby(["priors_count", "age_cat", rows["race"] == "Caucasian"])["_weight"]
        .sum()
        .unstack()
    )
    assert (mass[True] / mass[True].sum() - mass[False] / mass[False].sum()).abs().sum() < 1e-6


def test_a_policy_from_files_with_and_without_a_service(server, tmp_path):
    applicants(3000, 1).to_csv(tmp_path / "survey.csv", index=False)
    applicants(3000, 2).drop(columns="group").to_csv(tmp_path / "records.csv", index=False)

    def said(*arguments, code=0):
        ran = call_evenhand(*arguments, cwd=tmp_path, url=server.url)
        assert ran.returncode == code, ran.stderr
        return " ".join((ran.stdout + ran.stderr).split())

    fit = ["fit-policy", "survey.csv", "records.csv", "--score", "score", "--group", "group"]
    fit += ["--label", "repaid"]
    assert "either `--cut-off` or `--select-share`" in said(*fit, code=1)
    fit += ["--cut-off", 0.5]
    assert "0.80 after" in said(*fit, "--alias", "by-command", "--name", "loans")
    with one_private_service():
        written = said(*fit, "-o", "policy.json", "--report", "r.html")
        assert "Wrote policy.json and r.html" in written
        assert "Wrote policy.zip" in said(*fit, "-o", "policy.zip")
    assert "estimated group membership" in (tmp_path / "r.html").read_text()
    assert "loans" in said("policies")
    assert "95% interval" in said("show", "@by-command")
    said("decide", "@by-command", "records.csv", "-o", "served.csv", "--explain")
    with one_private_service():
        for export in ("policy.json", "policy.zip"):
            (tmp_path / "alone.csv").unlink(missing_ok=True)
            said("decide", export, "records.csv", "-o", "alone.csv", "--explain")
            assert (tmp_path / "served.csv").read_text() == (tmp_path / "alone.csv").read_text()
    assert "_outcome,_outcome_before,_status,_adjustment" in (tmp_path / "alone.csv").read_text()
    assert "lowest ratio before" in said(
        "audit", "survey.csv", "--group", "group", "--policy", "@by-command"
    )
    tables = ["--tables", "--table-option", "feature=job", "--json"]
    assert "estimated-from-tables" in said(*fit, *tables)


def test_order_cost_weights_and_record_weights(run, api, tmp_path):
    (tmp_path / "table.csv").write_text("score,A,B\n1,5,2\n2,3,3\n3,2,5\n")
    (tmp_path / "rows.csv").write_text("score,w\n1,6\n2,3\n3,1\nx,1\n")
    fit = ["fit", "table.csv", "rows.csv", "--min-ratio", 0.8, "--on-invalid", "pass"]
    assert "reverses the order" in run(*fit)
    fitted = run(
        *fit, "--keep-order", "--cost-weight", "score=2", "--records-weight", "w", "--json"
    )
    assert (fitted["spec"]["keep_order"], fitted["spec"]["cost_weights"]) == (True, {"score": 2})
    assert fitted["origin"]["batch_files"] == ["rows.csv"]
    assert api.coupling(fitted)["source"]["mass"] == pytest.approx([0.6, 0.3, 0.1])
    assert "twice" in run(*fit, "--min-ratio", 0.9, code=2)


def test_a_suggestion_is_printed_as_flags_that_work(run):
    for name in ("b2-eurostat.tsv", "d3-overlap-advice.csv"):
        lines = run("fit", INPUTS / "tables" / name, code=1).splitlines()
        flags = shlex.split(next(line for line in lines if line.startswith("    --")))
        assert len(run("fit", INPUTS / "tables" / name, *flags, "--json")["groups"]) == 2


def test_one_table_for_each_group(run, tmp_path):
    (tmp_path / "men.csv").write_text("age,n\n0-39,5\n40+,6")
    (tmp_path / "women.csv").write_text("age,n\n0-39,4\n40+,8")
    assert run("fit", "men.csv", "--group-file", "women.csv", "--json")["groups"] == [
        "men",
        "women",
    ]
