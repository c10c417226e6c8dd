"""The FMU under FMPy, in a loop with the full model as SciPy integrates it."""

import contextlib
import os
import shutil
import zipfile

import fmpy
import numpy as np
import pytest
from fmpy.build import build_platform_binary
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu
from scipy.integrate import solve_ivp

import codegen
from codegen.cli.app import run
from codegen.problems.enzyme import problem
from tests.generated.tools import CMAKE

PERIOD = 0.125
TANK = """
import codegen
problem = codegen.Problem("tank <&>", horizon=2.0, intervals=4)
level = problem.state('h "1"', initial=0.0)
valve = problem.control("status", lower=-1, upper=1, previous=0.0, move_penalty=0.1)
target = problem.parameter("target", [0.0, 0.0, 0.5, 1.0, 1.0])
problem.ode(level, valve)
problem.minimize(running=(level - target) ** 2)
"""


def build(name, folder, *options):
    unit = folder / "my unit.fmu"
    command = ["build", name, "--backend", "embedded", "--out", str(folder / "c"), *options]
    return run([*command, "--fmu", str(unit)]), unit


@pytest.fixture(scope="module")
def unit(tmp_path_factory):
    code, unit = build("enzyme", tmp_path_factory.mktemp("fmu"))
    assert code == 0
    return unit


class Controller:
    def __init__(self, folder):
        described = fmpy.read_model_description(folder)
        self.references = {v.name: v.valueReference for v in described.modelVariables}
        identifier = described.coSimulation.modelIdentifier
        self.fmu = FMU2Slave(guid=described.guid, unzipDirectory=folder, modelIdentifier=identifier)
        self.fmu.instantiate()
        self.fmu.setupExperiment(startTime=0.0)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def step(self, time, values, period=PERIOD, control="u", status="status"):
        self.fmu.setReal([self.references[name] for name in values], list(values.values()))
        self.fmu.doStep(time, period)
        (value,) = self.fmu.getReal([self.references[control]])
        return value, self.fmu.getInteger([self.references[status]])[0]

    def close(self):
        self.fmu.terminate()
        self.fmu.freeInstance()


def advance(state, u, eps):
    def rates(_, z):
        return [-z[0] + (z[0] + 0.5) * z[1] + u, (z[0] - (z[0] + 1) * z[1]) / eps]

    return solve_ivp(rates, (0, PERIOD), state, "Radau", rtol=1e-10, atol=1e-12).y[:, -1]


def test_it_is_valid_and_has_the_users_names(unit):
    assert validate_fmu(str(unit)) == []
    found = {
        v.name: (v.causality, v.variability)
        for v in fmpy.read_model_description(unit).modelVariables
    }
    assert found == {
        "s": ("input", "continuous"),
        "c": ("input", "continuous"),
        "eps": ("parameter", "tunable"),
        "u": ("output", "discrete"),
        "status": ("output", "discrete"),
    }


@pytest.mark.parametrize("rebuilt", [False, True])
def test_two_instances_give_the_controls_of_closed_loop(unit, tmp_path, monkeypatch, rebuilt):
    folder = fmpy.extract(unit, tmp_path / "unit")
    if rebuilt:
        shutil.rmtree(tmp_path / "unit" / "binaries")
        monkeypatch.setenv("PATH", f"{CMAKE.parent}{os.pathsep}{os.environ['PATH']}")
        build_platform_binary(folder, configuration="Debug")
    cases = [({"s": 1.0, "c": 0.5}, 1e-6), ({"s": 3.0, "c": 0.75}, 1e-3)]
    states, controls = [list(start.values()) for start, _ in cases], [[], []]
    with contextlib.ExitStack() as stack:
        units = [stack.enter_context(contextlib.closing(Controller(folder))) for _ in cases]
        for k in range(6):
            for i, (_, eps) in enumerate(cases):
                u, status = units[i].step(
                    k * PERIOD, {"s": states[i][0], "c": states[i][1], "eps": eps}
                )
                assert status == 0
                controls[i].append(u)
                states[i] = advance(states[i], u, eps)
    for found, (start, eps) in zip(controls, cases, strict=True):
        solver = codegen.build(problem)
        loop = codegen.closed_loop(problem, solver, 6, initial=start, parameters={"eps": eps})
        np.testing.assert_allclose(found, loop["u"], rtol=1e-6)


def test_bad_input_leaves_the_controls_within_bounds(unit, tmp_path):
    with contextlib.closing(Controller(fmpy.extract(unit, tmp_path))) as controller:
        faults = [{"s": np.nan}, {"s": np.inf}, {"s": -1e300}, {"s": 1.0, "eps": np.nan}]
        for k, fault in enumerate(faults):
            u, status = controller.step(k * PERIOD, fault)
            assert 0 <= u <= 10 and status != 0
        u, status = controller.step(4 * PERIOD, {"s": 1.0, "eps": 1e-6})
        assert (u, status) == (pytest.approx(codegen.build(problem).solve()["u"][0]), 0)
        with pytest.raises(fmpy.fmi1.FMICallException):
            controller.fmu.setReal([controller.references["u"]], [1.0])


def test_odd_names_moves_and_a_profile(tmp_path):
    (tmp_path / "tank.py").write_text(TANK)
    code, unit = build(str(tmp_path / "tank.py"), tmp_path, "--formulation", "full")
    assert code == 0 and validate_fmu(str(unit)) == []
    exec(TANK, defined := {})
    loop = codegen.closed_loop(defined["problem"], codegen.build(defined["problem"], "full"), 6)
    with contextlib.closing(Controller(fmpy.extract(unit, tmp_path / "unit"))) as controller:
        for t, level, valve in zip(loop.t, loop['h "1"'], loop["status"], strict=False):
            found = controller.step(t, {'h "1"': level}, 0.5, "status", "status_")
            assert found == (pytest.approx(valve, abs=1e-6), 0)


def test_only_our_own_unchanged_file_is_replaced(unit, tmp_path, capsys):
    copy = shutil.copy(unit, tmp_path / unit.name)
    assert codegen.builder.fmu.is_our_fmu(copy)
    with zipfile.ZipFile(copy, "a") as archive:
        archive.writestr("binaries/win64/mine.dll", "mine")
    before = copy.read_bytes()
    assert build("enzyme", tmp_path)[0] == 2
    assert "was not written by this program" in capsys.readouterr().err
    assert copy.read_bytes() == before


def test_acados_is_refused(tmp_path, capsys):
    assert run(["build", "enzyme", "--backend", "acados", "--fmu", str(tmp_path / "a.fmu")]) == 2
    assert "drop --backend" in capsys.readouterr().err
