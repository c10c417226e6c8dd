"""What the release stored opens whole."""

import csv
import json
import pickle
import shutil
from pathlib import Path

import casadi
import pytest

import codegen
from codegen.cli import journal
from codegen.cli.app import run
from codegen.model.model import Model
from codegen.model.problem import without_factors
from tests.compatibility import surface
from tests.compatibility.files import FOLDER, recorded
from tests.generated.tools import contents


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def project():
    return shutil.copytree(FOLDER / "project", Path("project"))


def test_a_build_renews_a_released_folder_and_keeps_the_users_files(project):
    assert json.loads((project / ".codegen.json").read_text())["format"] == 1
    own = {Path(name): name.encode() for name in ("notes.txt", "embedded/mine.c")}
    for name, data in own.items():
        (project / name).write_bytes(data)
    codegen.build(surface.enzyme, out=project)
    codegen.build(surface.enzyme, out="fresh")
    assert contents(project) == contents(Path("fresh")) | own


def test_an_edited_file_in_a_released_folder_is_left_alone(project):
    (project / "lifted_embedded" / "example.c").write_text("/* Mine now. */")
    before = contents(project)
    with pytest.raises(codegen.CodegenError, match=r"example\.c was edited"):
        codegen.build(surface.enzyme, out=project)
    assert contents(project) == before


@pytest.fixture
def results(monkeypatch):
    """A row's key holds CasADi's own text of the model, which another CasADi may write anew."""
    written = recorded("results")
    if casadi.__version__ != written["casadi"]:
        monkeypatch.setattr(Model, "fingerprint", written["fingerprint"])
    Path("cases.csv").write_text(surface.CASES)
    return Path(shutil.copy(FOLDER / "results.csv", "results.csv"))


def test_a_released_sweep_resumes(results, capsys):
    header, lean, _, bad = results.read_text().splitlines(keepends=True)
    results.write_text(header + lean + bad)
    assert run(surface.SWEEP.split()) == 1  # One case is bad.
    assert "holds 2 of the 3 cases" in capsys.readouterr().err
    lines = results.read_text().splitlines(keepends=True)
    assert [lines[0], lines[1], lines[3]] == [header, lean, bad]
    added = list(csv.DictReader(lines))[1]
    assert (added["case"], added["status"], added["key"][:3]) == ("rich", "ok", "v2-")
    run(surface.SWEEP.split())
    assert "holds 3 of the 3 cases" in capsys.readouterr().err


def test_imported_mechanisms_are_the_models_of_released_sweeps():
    found, written = surface.imported_fingerprints(), recorded("imported")
    if found["versions"] != written["versions"]:
        pytest.skip("Another CasADi or Cantera may write the same model anew.")
    assert found == written


def test_an_amount_changes_a_sweeps_key_only_if_its_compartment_is_swept():
    written = recorded("boundary")
    if casadi.__version__ != written["casadi"]:
        pytest.skip("Another CasADi may write the same model anew.")
    problem = codegen.from_sbml(FOLDER / "boundary.xml")
    kept, swept = (without_factors(problem, [name]).freeze().fingerprint for name in "Ac")
    assert kept == written["fingerprint"] != swept == problem.freeze().fingerprint


def test_results_in_a_newer_format_are_left_alone(results, capsys, monkeypatch):
    results.unlink()
    with monkeypatch.context() as newer:
        newer.setattr(journal, "FORMAT", journal.FORMAT + 1)
        run(surface.SWEEP.split())
    before = results.read_bytes()
    assert run(surface.SWEEP.split()) == 2
    assert "newer sim-codegen" in capsys.readouterr().err and results.read_bytes() == before


def test_a_released_solution_opens_and_replays():
    expected = recorded("solution")
    solution = pickle.loads((FOLDER / "solution.pickle").read_bytes())
    for opened in (solution, pickle.loads(pickle.dumps(solution))):
        found = surface.solution_contents(opened)
        assert {key: found[key] for key in expected["contents"]} == expected["contents"]
        assert opened.success and opened.trace == () and "status='ok'" in repr(opened)
        replayed = codegen.replay(surface.enzyme, opened)
        assert replayed.objective == pytest.approx(expected["replayed"], rel=1e-9)
        assert replayed["s"][0] == 2.0
