import numpy as np
import pytest

import codegen
from codegen.support.errors import InputError, InputWarning


def tank(feed=0.0):
    problem = codegen.Problem("tank", grid=[0, 0.1, 0.3, 0.6, 1.0])
    level = problem.state("level", initial=0.0)
    drain = problem.control("drain", lower=0, upper=1, guess=0)
    problem.ode(level, problem.parameter("feed", feed) - problem.parameter("leak", 0.0) - drain)
    problem.minimize(running=drain**2 + drain, final=level * 1e-3)
    return problem


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "p.csv").write_text(text)
        return tmp_path / "p.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        "feed\n1\n1\n2\n4\n4\n",
        "Time;feed\n0;1\n0,3;2\n0,5;4\n",
        "t,feed\n-5,1\n0.2,2\n0.6,4\n9,4\n",
    ],
)
def test_a_file_serves_wherever_an_array_does(write, text):
    path, exact = write(text), 0.3 * 1 + 0.3 * 2 + 0.4 * 4
    solver = codegen.build(tank(), backend="ipopt")
    ends = [
        codegen.simulate(tank(path), [1.0]),
        codegen.simulate(tank(), [1.0], parameters=path),
        codegen.simulate(tank(), [1.0], parameters={"feed": str(path)}),
        solver.solve(parameters=path),
        solver.solve(parameters={"feed": path}),
    ]
    np.testing.assert_allclose([end["level"][-1] for end in ends], exact, rtol=1e-6)


def test_times_in_a_file_follow_the_start_time(write):
    solver = codegen.build(tank(), backend="ipopt")
    solution = solver.solve(parameters=write("t,feed\n0,1\n10.6,3\n"), start_time=10)
    assert solution["level"][-1] == pytest.approx(0.6 * 1 + 0.4 * 3)


def test_a_declaration_takes_its_own_column(write):
    assert list(tank(write("t,leak,feed\n0,7,1\n")).freeze().parameter_table()[:, 0]) == [1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,feed\n0,1\n0,2\n", "line 3: the time is not later"),
        ("t,feed\n0,1\n1,\n", "line 3: there is no value under 'feed'"),
        ("feed\nnan\n", "line 2: there is nan"),
        ("t,feed\n0.5,1\n", "starts at t = 0.5"),
        ("t,leak\n0,1\n", "no column 'feed'"),
        ("t\n0\n", "names no parameter"),
        ("Zeit,feed\n0,1\n", "'Zeit'"),
        ("feed\n1\n2\n", "2 values; give one number or 5"),
    ],
)
def test_faulty_files(write, text, message):
    with pytest.raises(InputError, match=message):
        codegen.simulate(tank(), [1.0], parameters={"feed": write(text)})


def test_a_free_end_time_has_no_node_times(write):
    problem = tank()
    problem.free_end_time(0.5, 2)
    with pytest.raises(InputError, match="end time is free"):
        codegen.simulate(problem, [1.0], parameters=write("t,feed\n0,1\n"))


@pytest.mark.parametrize("clock", ["Time (s)", "time [s]"])
def test_a_declaration_keeps_a_clock_with_a_unit(write, clock):
    path = write(f"{clock},feed\n" + "".join(f"{k},{10 + k}\n" for k in range(5)))
    assert list(tank(path).freeze().parameters[0].values) == [10, 10, 10, 10, 11]


def test_a_declaration_says_when_it_may_have_left_out_the_clock(write):
    with pytest.warns(InputWarning, match="If 'Zeit' holds the times") as caught:
        tank(write("Zeit,feed\n" + "".join(f"{k},1\n" for k in range(5))))
    assert caught[0].filename == __file__
    with pytest.raises(InputError, match=r"2 rows.*If 'Zeit' holds the times"):
        tank(write("Zeit,feed\n0,1\n1,2\n"))


@pytest.mark.parametrize("unit", ["m", "", 60])
def test_an_unknown_time_unit(unit):
    with pytest.raises(InputError, match=r"time_unit must be one of .*min, h"):
        codegen.Problem("tank", 1.0, 2, time_unit=unit)
