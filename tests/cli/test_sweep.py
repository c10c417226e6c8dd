import csv
import json
from pathlib import Path

import pytest

import codegen
from codegen.cli import sweep
from codegen.problems.enzyme import problem as enzyme

RUN = ("sweep", "enzyme", "cases.csv", "--csv", "out.csv")


@pytest.fixture(autouse=True)
def cases(cli):
    Path("cases.csv").write_text("s\n" + "".join(f"{k / 4}\n" for k in range(20)))


def rows():
    with open("out.csv", newline="") as stream:
        return list(csv.DictReader(stream))


def test_rows_hold_the_solutions_and_mark_failures(cli):
    Path("cases.csv").write_text("Name;s;eps\nfirst;1,5;\n=evil();nan;\n;2;1e-4\n", "utf-8-sig")
    code, out, err = cli(*RUN, "--set", "eps=1e-5", "--workers", 2, "--json")
    solve = codegen.build(enzyme).solve
    first, last = solve({"s": 1.5}, {"eps": 1e-5}), solve({"s": 2}, {"eps": 1e-4})
    assert code == 1 and "1 of 3 cases failed" in err
    found = [case["objective"] for case in json.loads(out)["cases"]]
    assert found == [first.objective, None, last.objective]
    marks = [(row["case"], row["status"]) for row in rows()]
    assert marks == [("first", "ok"), ("'=evil()", "not_finite"), ("3", "ok")]
    assert [float(rows()[0][key]) for key in ("u(0)", "s(end)")] == [first["u"][0], first["s"][-1]]


def test_without_a_file_each_case_is_printed(cli):
    code, out, _ = cli(*RUN[:3])
    assert code == 0 and out.count(" ok ") == 20


def test_a_rerun_resumes_after_a_crash(cli, monkeypatch):
    whole, on_disk = sweep.as_finished, []

    def interrupted(*arguments):
        for count, pair in enumerate(whole(*arguments)):
            if count == 8:
                on_disk.append(Path("out.csv").read_bytes())
                raise KeyboardInterrupt
            yield pair

    with monkeypatch.context() as patch:
        patch.setattr(sweep, "as_finished", interrupted)
        assert cli(*RUN).code != 0
    assert len(rows()) == 8
    Path("out.csv").write_bytes(on_disk[0][:-30])  # As if the power had failed within a row.
    kept = rows()[:7]
    code, _, err = cli(*RUN)
    assert code == 0 and "holds 7 of the 20" in err and "13 of 13" in err
    assert [row["case"] for row in rows()] == [str(k + 1) for k in range(20)]
    assert all(row in rows() for row in kept)


def test_only_unchanged_cases_are_reused(cli):
    cli(*RUN)
    Path("cases.csv").write_text(Path("cases.csv").read_text().replace("0.75", "0.8"))
    assert "holds 19 of the 20" in cli(*RUN).err and rows()[3]["s"] == "0.8"
    assert "Resuming" not in cli(*RUN, "--set", "eps=1e-4").err


def test_foreign_and_edited_files_are_left_alone(cli, refused):
    assert "not written by this program" in refused(*RUN[:4], "cases.csv")
    cli(*RUN)
    edited = Path("out.csv").read_text().replace(",ok,", ",checked,", 1)
    Path("out.csv").write_text(edited)
    assert "was edited" in refused(*RUN) and Path("out.csv").read_text() == edited


def test_a_faulty_file_is_refused_before_anything_runs(refused):
    Path("cases.csv").write_text("s;eps\n1;1\n1.250;1\n")
    assert "line 3: '1.250'" in refused(*RUN) and not Path("out.csv").exists()


def test_a_dask_scheduler(cli):
    distributed = pytest.importorskip("distributed")
    here = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **here) as cluster:
        assert cli(*RUN, "--scheduler", cluster.scheduler_address).code == 0
        assert cluster.workers[0].state.executed_count >= 20
    assert float(rows()[4]["objective"]) == codegen.build(enzyme).solve().objective
