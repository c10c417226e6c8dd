"""A frame or a row gives what the same dict or file gives."""

import numpy as np
import pandas as pd
import pytest

import codegen
from codegen.support.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::codegen.support.errors.InputWarning")

NODES = [0, 0.5, 1, 1.5, 2]
AT_NODES = [1, 1, 2, 2, 3]
STAMPS = pd.date_range("2024-03-31 01:00", periods=3, freq="h", tz="Europe/Berlin")
PLAN = pd.DataFrame({"feed [kg/h]": [1, 2, 3]}, index=STAMPS)  # Over the start of summer time.


def tank(feed=1.0, time_unit="h"):
    problem = codegen.Problem("tank", 2.0, 4, time_unit=time_unit)
    level, u = problem.state("level", 0.0), problem.control("u", -5, 5, move_penalty=0.1)
    problem.ode(level, problem.parameter("feed", feed) - level + problem.delayed(u, 1.0, before=0))
    problem.minimize(running=level**2 + u**2)
    problem.measurement("level", level, noise=0.1)
    return problem


@pytest.fixture(scope="module")
def solver():
    return codegen.build(tank(), backend="ipopt", accuracy=None)


@pytest.mark.parametrize(
    "frame",
    [
        PLAN,
        PLAN.tz_localize(None).set_axis(pd.date_range("2024-01-01", periods=3, freq="h")),
        PLAN.set_axis(pd.to_timedelta([0, 1, 2], "h")),
        PLAN.set_axis(pd.Index([0, 60, 120], name="Time (min)")),
        PLAN.reset_index(names="timestamp"),
        PLAN.reset_index(names="Unnamed: 0"),
        PLAN.iloc[:, 0],
        pd.DataFrame({("t", "min"): [0, 60, 120], ("feed", "kg/h"): [1, 2, 3]}),
        pd.DataFrame({"t": ["min", "0", "60", "120"], "feed": ["kg/h", "1", "2", "3"]}),
        pd.DataFrame({"feed": AT_NODES}, dtype="Int64"),
    ],
)
def test_forms_of_one_profile(frame):
    for problem, given in ((tank(frame), None), (tank(), frame), (tank(), {"feed": frame})):
        assert list(codegen.simulate(problem, NODES, parameters=given)["feed"]) == AT_NODES


def test_a_series_is_read_by_its_times_and_else_is_an_array():
    def values(feed, **options):
        return list(tank(feed, **options).freeze().parameters[0].values)

    assert values(PLAN.iloc[:, 0]) == AT_NODES
    assert values(pd.Series(AT_NODES)) == values(pd.DataFrame({"price": AT_NODES})) == AT_NODES
    late = pd.Series(AT_NODES, pd.RangeIndex(7, 12, name="time"))
    dated = late.set_axis(pd.date_range("2024-01-01", periods=5))
    for series in (late, late.set_axis(late.index[::-1]), dated, late.set_axis(NODES)):
        with pytest.warns(InputWarning, match="taken in order"):
            assert values(series, time_unit=None) == AT_NODES
    with pytest.warns(InputWarning, match="read by its times"):
        assert values(late.set_axis(late.index - 7)) == [1, 1, 1, 1, 2]
    for given in (PLAN, PLAN.iloc[:, 0]):
        with pytest.raises(InputError, match="time_unit="):
            tank(given, time_unit=None)


def test_the_arguments_of_a_solve(solver):
    plain = solver.solve({"level": 2}, {"feed": AT_NODES}, previous={"u": 1}, history={"u": [3, 1]})
    past = pd.DataFrame({"u": [3, 1]}, index=pd.Index([-1, -0.5], name="t"))
    framed = solver.solve(pd.Series({"level [m]": 2}), PLAN, previous=past.iloc[-1], history=past)
    assert framed.objective == plain.objective != solver.solve().objective
    with pytest.raises(InputError, match=r"0\.5 apart"):
        solver.solve(history=past.set_axis(past.index * 2))
    ramp = pd.DataFrame({"level": [0, 4]}, index=pd.Index([0, 2], name="time"))
    assert list(solver.interface.request(guess=ramp).guess[0][1]) == [0, 1, 2, 3, 4]


def test_a_solution_as_a_frame_goes_back_in(solver):
    solution = solver.solve()
    frame = pd.DataFrame(solution.table())
    assert solver.solve(guess=frame).objective == pytest.approx(solution.objective)
    expected = codegen.simulate(tank(), NODES, {"u": solution["u"]})["level"]
    for controls in (frame[["t", "u"]], frame[["u"]], {"u": frame.set_index("t")["u"]}):
        assert list(codegen.simulate(tank(), NODES, controls)["level"]) == list(expected)


def test_cases(solver):
    frame = pd.DataFrame({"level": [1, 2], "feed": [np.nan, 3]}, index=["lean", "rich"])
    expected = [solver.solve({"level": 1}), solver.solve({"level": 2}, {"feed": 3})]
    for cases in (frame, frame.set_index("level"), [row for _, row in frame.iterrows()]):
        found = codegen.sweep(solver, cases)
        assert [one.objective for one in found] == [one.objective for one in expected]


def test_a_loop(solver):
    plain = {"initial": {"level": 2}, "noise": {"level": 0.1}, "previous": {"u": 1}}
    rows = {key: pd.Series(value) for key, value in plain.items()}
    loop = codegen.closed_loop(tank(), solver, 3, parameters=PLAN, **rows)
    same = codegen.closed_loop(tank(), solver, 3, parameters={"feed": AT_NODES}, **plain)
    assert list(loop["level"]) == list(same["level"])


def test_a_fit_and_an_estimator():
    problem = codegen.Problem("decay", 3.0, 3, time_unit="min")
    problem.ode(a := problem.state("A", 1.0), -problem.parameter("k", 0.1) * a)
    problem.measurement("A", a, noise=0.01)
    data = pd.DataFrame({"A (mol/l)": [1, None, 0.5**2, 0.5**3]}, index=range(4), dtype="Float64")
    data.index = pd.date_range("2024-03-01", periods=4, freq="min")
    assert codegen.fit(problem, data, ["k"]).values["k"] == pytest.approx(np.log(2), rel=1e-5)
    with pytest.raises(InputError, match="dates saved as numbers"):
        codegen.fit(problem, data.set_axis(pd.Index(45352 + np.arange(4), name="t")), ["k"])
    estimator, known = codegen.build_estimator(problem), pd.Series({"k": np.log(2)})
    found = [estimator.update(row, None, known)["A"] for _, row in data.iterrows()]
    assert found == pytest.approx([1, 0.5, 0.25, 0.125], rel=1e-3)


def test_vectors():
    def profiles(value, given=None):
        problem = codegen.Problem("pair", 2.0, 4)
        problem.ode(problem.state("x", 0, size=2), problem.parameter("w", value, size=2))
        return codegen.simulate(problem, [0, 2], parameters=given)["w"].tolist()

    frame = pd.DataFrame({"t": [0, 1], "w[1] [K]": [2, 4], "w[0]": [1, 3]})
    assert profiles(frame) == profiles(0, frame) == profiles(0, {"w": frame}) == [[1, 2], [3, 4]]
    assert profiles(0, frame.rename(columns={"w[0]": "w"})) == [[1, 2], [3, 4]]
    assert profiles(pd.Series({"w[1]": 2, "w[0]": 1})) == [[1, 2], [1, 2]]


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame({"t": [0, 1], "fed": [1, 2]}), "Did you mean 'feed'"),
        (pd.DataFrame({"t": [0, 1], "feed": [1, None]}), "row 2: there is no value"),
        (pd.DataFrame([[1, 2]], columns=["feed", "feed"]), "twice"),
        (pd.DataFrame({"feed": []}), "no rows"),
        (PLAN.set_axis(pd.Index([0, 1, 2], name="Zeit")), "'Zeit'.*name it 'time'"),
        (PLAN.set_axis([0, 1.0, 1.5]), "If the index holds the times"),
        (PLAN.set_axis([STAMPS[0], pd.NaT, STAMPS[2]]), "row 2: it has no time"),
    ],
)
def test_faulty_frames(frame, message):
    with pytest.raises(InputError, match=message):
        codegen.simulate(tank(), [1.0], parameters=frame)


def test_rows_give_the_contents_of_a_reactor_and_a_gas():
    rows = pd.DataFrame({"H2": [2.0, 1.0], "O2": [1.0, 3.0]})
    problem = codegen.Problem("tank", 1.0, 2)
    codegen.Reactor(problem, rows.iloc[0], inflow=1, outflow=1, feed=rows.iloc[1])
    assert codegen.simulate(problem, [0, 1])["O2"] == pytest.approx([1, 3 - 2 / np.e])
    pytest.importorskip("cantera")
    start = codegen.simulate(codegen.from_cantera("h2o2.yaml", 1, 1, composition=rows.iloc[1]), [0])
    assert start["O2"] == pytest.approx(3 * start["H2"])


def test_the_times_of_an_event_may_be_a_column():
    problem = codegen.Problem("doses", 2.0, 2)
    problem.ode(x := problem.state("x", 0.0), 0)
    problem.event(pd.Series([0.5, 1.5]), {x: x + 1})
    assert codegen.simulate(problem, [1, 2])["x"] == pytest.approx([1, 2])
