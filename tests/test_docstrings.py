"""Every public name says what it takes and gives, and has an example that runs."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import codegen
from codegen.estimation.estimate import Estimate
from codegen.estimation.estimator import Estimator
from codegen.estimation.fitting.fit import Fit
from codegen.model.series import Series
from codegen.runtime.artifact import Timing
from codegen.runtime.replay import Replay
from codegen.runtime.solver import Check
from codegen.studies.analyze import Analysis
from codegen.studies.closed_loop import ClosedLoop, Latency

RESULTS = (Analysis, Check, ClosedLoop, Estimate, Estimator, Fit, Latency, Replay, Series, Timing)
INTERNAL = {"Solver.new_engine", "Latency.of"}  # Other modules call them; users do not.
EXTRAS = {"from_cantera": "cantera", "from_sbml": "libsbml"}

TOP = {name: getattr(codegen, name) for name in codegen.__all__}
TOP |= {result.__name__: result for result in RESULTS}
PUBLIC = TOP | {
    f"{name}.{key}": member
    for name, owner in TOP.items()
    if inspect.isclass(owner)
    for base in owner.__mro__
    if base.__name__ == "Declarations" or base is owner
    for key, member in vars(base).items()
    if not key.startswith("_") and f"{name}.{key}" not in INTERNAL
    if inspect.isroutine(member) or isinstance(member, property)
}
CALLED = [name for name, item in PUBLIC.items() if inspect.isfunction(item)]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    """A property needs a docstring, but no example."""
    if name in EXTRAS:
        pytest.importorskip(EXTRAS[name])
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(Path(__file__).parents[1] / "examples")
    text = PUBLIC[name].__doc__
    assert text, f"{name} has no docstring"
    test = doctest.DocTestParser().get_doctest(text, {"codegen": codegen}, name, None, 0)
    assert test.examples or isinstance(PUBLIC[name], property), f"{name} has no example"
    report = []
    assert not doctest.DocTestRunner(verbose=False).run(test, out=report.append).failed, report[0]


@pytest.mark.parametrize("name", [*CALLED, "Problem", "Reactor"])
def test_arguments_result_and_errors_are_described(name):
    text, signature = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name])
    arguments = [key for key in signature.parameters if key != "self"]
    section = text.partition("\nArgs:\n")[2].partition("\n\n")[0]
    assert re.findall(r"(?m)^    \**(\w+): ", section) == arguments
    assert ("\nReturns:\n" in text) == (signature.return_annotation is not None)
    assert "\nRaises:\n" in text or not arguments
