"""`codegen.fit` and its result."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from codegen.builder.build import ONE_BUILD
from codegen.estimation.fitting.confidence import assess
from codegen.estimation.fitting.experiments import read_experiments
from codegen.estimation.fitting.picture import plot_fit
from codegen.estimation.fitting.residuals import Residuals
from codegen.estimation.fitting.restarts import best_fit
from codegen.estimation.fitting.shooter import shooter_for
from codegen.estimation.fitting.unknowns import read_unknowns
from codegen.estimation.tuning import check_has_states
from codegen.model.problem import Problem, with_values
from codegen.model.vectors import ByName
from codegen.numerics.arrays import Array
from codegen.support.errors import CheckWarning, InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOT_CONVERGED = (
    "The fit did not converge, so these are only the best values found. Start nearer, narrow the "
    "bounds, or fit fewer unknowns."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """What `fit` returns. An initial state of the second experiment is named as in "A (2)".

    Example:
        >>> problem = codegen.Problem("decay", horizon=3.0, intervals=10)
        >>> problem.ode(problem.state("A", 1.0), -problem.parameter("k", 0.1) * problem["A"])
        >>> result = codegen.fit(problem, {"t": [1, 2, 3], "A": [0.61, 0.36, 0.22]}, ["k"])
        >>> result.success, result.degrees_of_freedom, result.notes
        (True, 2, [])
    """

    values: dict[str, float]
    standard_errors: dict[str, float]  # Infinite for what the data cannot determine.
    correlation: Array = field(repr=False)  # In the order of `values`.
    sum_of_squares: float  # Of the residuals, each over its measurement's noise.
    degrees_of_freedom: int
    success: bool  # Whether it converged.
    iterations: int
    notes: list[str]  # What the data cannot determine, in words.
    problem: Problem = field(repr=False)  # A copy with the fitted values, to build from.
    _settable: dict[str, float] = field(repr=False)  # With the first experiment's initial states.
    _draw: Callable[[], "Figure"] = field(repr=False)

    def applied_to(self, problem: Problem) -> Problem:
        """Put the fitted values into another problem, such as one with a cost or other sensors.

        Args:
            problem: One with parameters and states of the fitted names. It stays as it is.

        Returns:
            A copy with the fitted values.

        Raises:
            CodegenError: The problem lacks one of the names.

        Example:
            >>> problem = codegen.Problem("decay", horizon=3.0, intervals=10)
            >>> problem.ode(problem.state("A", 1.0), -problem.parameter("k", 0.1) * problem["A"])
            >>> result = codegen.fit(problem, {"t": [1, 2, 3], "A": [0.61, 0.36, 0.22]}, ["k"])
            >>> print(codegen.simulate(result.applied_to(problem), [1.0])["A"].round(2))
            [0.6]
        """
        if not isinstance(problem, Problem):
            raise InputError(f"applied_to takes a Problem, not a {type(problem).__name__}.")
        return with_values(problem, self._settable)

    def plot(self) -> "Figure":
        """Draw the readings, the fitted model and the residuals.

        Returns:
            A Matplotlib figure, which `savefig` writes to a file.

        Example:
            >>> problem = codegen.Problem("decay", horizon=3.0, intervals=10)
            >>> problem.ode(problem.state("A", 1.0), -problem.parameter("k", 0.1) * problem["A"])
            >>> result = codegen.fit(problem, {"t": [1, 2, 3], "A": [0.61, 0.36, 0.22]}, ["k"])
            >>> result.plot().savefig("fit.png")
        """
        return self._draw()


def fit(
    problem: Problem,
    data: Any,
    unknowns: Mapping[str, tuple[float | None, float | None] | None] | Sequence[str],
) -> Fit:
    """Fit parameters and initial states of the full model to measured data, by least squares.

    The search starts from the problem's values, and each experiment from its state at t = 0.

    Args:
        problem: A problem, which needs no control and no cost.
        data: A file, a dict of columns or a data frame; or a list of them for several experiments.
            Beside the time `t`, columns are named as measurements, states or outputs, and may have
            gaps. Those named as controls or parameters are inputs, which hold until the next row.
        unknowns: (lower, upper) by the name of each parameter or state to fit; or only the names.
            A state's initial value is fitted for each experiment.

    Returns:
        The `values`, with `standard_errors`, `correlation`, `sum_of_squares` and `notes`. If the
        search does not converge, a CheckWarning is issued and `success` is False.

    Raises:
        CodegenError: The data or a name is not valid, there are too few readings, or the model
            cannot be integrated from its own values.

    Example:
        >>> problem = codegen.Problem("decay", horizon=3.0, intervals=10)
        >>> problem.ode(problem.state("A", 1.0), -problem.parameter("k", 0.1) * problem["A"])
        >>> data = {"t": [1, 2, 3], "A": [0.61, 0.36, 0.22]}
        >>> result = codegen.fit(problem, data, {"k": (0, None)})
        >>> round(result.values["k"], 3), round(result.standard_errors["k"], 3)
        (0.504, 0.005)
    """
    if not isinstance(problem, Problem):
        raise InputError(f"fit needs a Problem first, not a {type(problem).__name__}.")
    model = problem.freeze()
    check_has_states(model)
    experiments = read_experiments(model, data)
    sought = read_unknowns(model, unknowns, experiments)
    count = sum(np.count_nonzero(~np.isnan(one.readings)) for one in experiments)
    if count <= len(sought.names):
        raise InputError(
            f"There are too few points: {count} readings for {len(sought.names)} unknowns. Give "
            "more readings than unknowns."
        )
    with ONE_BUILD:
        residuals = Residuals(model, shooter_for(model), experiments, sought)
    outcome, iterations = best_fit(residuals)
    shot, confidence = outcome.shot, assess(outcome.shot, residuals)
    if not outcome.converged:
        warnings.warn(_NOT_CONVERGED, CheckWarning, stacklevel=2)
    values = ByName(zip(sought.names, shot.search.values.tolist(), strict=True))
    settable = {sought.names[i]: values[sought.names[i]] for i in sought.of_experiment(0)}
    return Fit(
        values=values,
        standard_errors=ByName(zip(sought.names, confidence.standard_errors.tolist(), strict=True)),
        correlation=confidence.correlation,
        sum_of_squares=float(shot.residuals @ shot.residuals),
        degrees_of_freedom=confidence.degrees_of_freedom,
        success=outcome.converged,
        iterations=iterations,
        notes=[_NOT_CONVERGED] * (not outcome.converged) + confidence.notes,
        problem=with_values(problem, settable),
        _settable=settable,
        _draw=partial(plot_fit, f"{model.name}: the fit", residuals, shot),
    )
