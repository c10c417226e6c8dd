"""Receding-horizon control of the full, stiff model."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from codegen.backends.exchange import USABLE
from codegen.model import values
from codegen.model.integration import Trajectory
from codegen.model.model import Model, names
from codegen.model.problem import Problem
from codegen.model.profiles import Profile, as_profile, with_files_read
from codegen.model.series import Series
from codegen.numerics.arrays import Array
from codegen.runtime.controller import Controller
from codegen.runtime.interface import Interface, Parameters, indexed
from codegen.runtime.replay import Violation
from codegen.runtime.solver import Solver
from codegen.studies.plant import Plant
from codegen.support.errors import InputError
from codegen.support.progress import Reporter

MAX_STEPS = 100_000

Sensor = Callable[[float, dict[str, float]], Mapping[str, float]]


@dataclass(frozen=True, eq=False)
class Latency:
    """Seconds inside the solver.

    Example:
        >>> from codegen.problems.enzyme import problem
        >>> latency = codegen.closed_loop(problem, codegen.build(problem), 3).latency
        >>> len(latency.samples), latency.median <= latency.p99 <= latency.worst
        (3, True)
    """

    median: float
    p99: float
    worst: float
    samples: Array = field(repr=False)  # One for each step.

    @classmethod
    def of(cls, samples: Array) -> "Latency":
        p99 = np.percentile(samples, 99, method="higher")
        return cls(float(np.median(samples)), float(p99), float(samples.max()), samples)


@dataclass(frozen=True, eq=False, kw_only=True)
class ClosedLoop(Series):
    """The plant's values by name: `steps + 1` for a state, and `steps` for a control.

    Example:
        >>> from codegen.problems.enzyme import problem
        >>> loop = codegen.closed_loop(problem, codegen.build(problem), 3)
        >>> len(loop["s"]), len(loop["u"]), loop.statuses
        (4, 3, ['ok', 'ok', 'ok'])
    """

    objective: float  # The problem's cost, over the time that the loop ran.
    max_violation: float  # Of any hard bound or path constraint, between the samples too.
    failures: list[int]  # The steps that were inaccurate, or fell back on the last usable plan.
    latency: Latency  # Of a whole step.
    preparation: Latency | None = field(repr=False)  # The two parts of a real-time iteration.
    feedback: Latency | None = field(repr=False)
    statuses: list[str] = field(repr=False)
    iterations: list[int] = field(repr=False)
    errors: Array = field(repr=False)  # Each step's estimate; NaN where it gave no solution.
    measured: dict[str, Array] = field(repr=False)  # What the controller was told at each step.
    violations: list[Violation] = field(repr=False)
    path: Trajectory = field(repr=False)  # Samples between the steps too.

    @property
    def success(self) -> bool:
        """Whether no step failed."""
        return not self.failures


def closed_loop(
    problem: Problem,
    solver: Solver,
    steps: int,
    *,
    real_time: bool = False,
    initial: Mapping[str, float] | None = None,
    parameters: Parameters = None,
    plant_parameters: Parameters = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    previous: Mapping[str, float] | None = None,
    noise: float | Mapping[str, float] = 0.0,
    seed: int = 0,
    sensor: Sensor | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    accuracy: values.Accuracy = values.DEFAULT,
) -> ClosedLoop:
    """Let a solver control the full model, sampled at the length of the solver's first interval.

    Args:
        problem: The problem whose full model is the plant.
        solver: The controller. It may come from another problem with the same controls.
        steps: The number of samples.
        real_time: Take one real-time iteration a sample, not a converged solve.
        initial: The plant's initial states by name.
        parameters: Known to both sides: each a number, one for each sample, or a CSV file.
        plant_parameters: The same, but the controller is not told.
        bounds: As in `Solver.solve`.
        previous: The controls before the first step.
        noise: The standard deviation of the measurements: by name in each state's units, or
            one fraction of every value.
        seed: That of the noise.
        sensor: `sensor(t, measured)` returns the states by name that the controller is told.
        max_iterations: A budget of iterations for each step.
        time_limit: A budget of seconds for each step.
        accuracy: The relative error on the full model that each step's plan may have, in place
            of the build's. None only estimates it.

    Returns:
        The plant's values by name, with the cost, violations, latencies and each step's estimate
        in `errors`. A step that fails is listed in `failures`, and the loop goes on: with that
        step's own controls if it was "inaccurate", and else with the last usable plan.

    Raises:
        CodegenError: The solver does not fit the plant, an argument is not valid, or the plant
            cannot be integrated.

    Example:
        >>> from codegen.problems.enzyme import problem
        >>> loop = codegen.closed_loop(problem, codegen.build(problem), 5, noise=0.01)
        >>> loop.success, float(loop.t[-1])
        (True, 0.625)
    """
    if not isinstance(problem, Problem) or not isinstance(solver, Solver):
        raise InputError("closed_loop takes a Problem and a solver from build, in that order.")
    model, known = problem.freeze(), solver.interface
    ahead = _node_times(model, known)
    times = ahead[1] * np.arange(values.count(steps, "steps", MAX_STEPS) + 1)
    shared = _profiles(parameters, [*dict.fromkeys([*known.parameters, *names(model.parameters)])])
    own = _profiles(plant_parameters, names(model.parameters))
    start = {
        name: values.number(value, f"The initial {name!r}")
        for _, name, value in indexed(initial, names(model.states), "state")
    }
    plant = Plant(model, times, start, shared | own)
    measure = _measurement(known, noise, seed, sensor)
    base = known.request(None, None, bounds, previous, 0.0, max_iterations, time_limit, accuracy)
    forecasts = {name: Profile(np.array(row), ahead) for name, row in known.profiles.items()}
    forecasts |= {name: shared[name] for name in known.parameters if name in shared}

    before = {known.controls[i]: value for i, value in base.previous.items()}
    resting = {
        c.name: c.start if c.previous is None else c.previous for c in model.controls
    } | before
    controller = Controller(solver, bool(real_time), [resting[name] for name in known.controls])
    report, taken, seen = Reporter("steps", steps), [], []
    for t in times[:-1].tolist():
        seen.append(measure(t, plant.state))
        window = {
            known.parameters.index(name): profile.at(t + ahead, ahead[1])
            for name, profile in forecasts.items()
        }
        request = replace(base, initial=dict(enumerate(seen[-1])), parameters=window, start_time=t)
        taken.append(controller.step(request))
        plant.advance(dict(zip(known.controls, taken[-1].controls.tolist(), strict=True)))
        report(len(taken))

    preparation, feedback = np.array([(step.preparation, step.feedback) for step in taken]).T
    return ClosedLoop(
        **plant.outcome({known.limits[i]: pair for i, pair in base.bounds.items()}, before),
        failures=[k for k, step in enumerate(taken) if step.status not in USABLE],
        latency=Latency.of(preparation + feedback),
        preparation=Latency.of(preparation) if real_time else None,
        feedback=Latency.of(feedback) if real_time else None,
        statuses=[step.status.name.lower() for step in taken],
        iterations=[step.iterations for step in taken],
        errors=np.array([step.error for step in taken]),
        measured=dict(zip(known.states, np.array(seen).T, strict=True)),
    )


def _node_times(model: Model, known: Interface) -> Array:
    """Those of the solver, if it can control this plant."""
    free = [*known.free, *names(model.free)]
    if free or known.times is None:
        raise InputError(
            f"A closed loop would choose {free[0]!r} anew at every sample. Give the problem a "
            "fixed horizon, and parameters in place of free ones."
        )
    unmatched = [name for name in known.states if name not in names(model.states)]
    unmatched += sorted(set(known.controls) ^ set(names(model.controls)))
    if unmatched:
        raise InputError(
            f"The solver for {known.problem!r} and the plant {model.name!r} do not agree on "
            f"{unmatched[0]!r}. Give the plant the same controls, and all the solver's states."
        )
    return np.array(known.times)


def _profiles(given: Parameters, known: list[str]) -> dict[str, Profile]:
    return {
        name: as_profile(value, f"The parameter {name!r}")
        for _, name, value in indexed(with_files_read(given, known), known, "parameter")
    }


def _measurement(
    known: Interface, noise: Any, seed: Any, sensor: Sensor | None
) -> Callable[[float, dict[str, float]], list[float]]:
    spread, fraction = np.zeros(len(known.states)), 0.0
    if isinstance(noise, Mapping):
        for i, name, value in indexed(noise, known.states, "state"):
            spread[i] = values.number(value, f"The noise on {name!r}")
    else:
        fraction = values.number(noise, "noise")
    if fraction < 0 or (spread < 0).any():
        raise InputError("noise is a standard deviation; it must not be negative.")
    if not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}.")
    if sensor is not None and not callable(sensor):
        raise InputError(f"sensor must be a function of (t, measured), not {sensor!r}.")
    generator = np.random.default_rng(int(seed))

    def measure(t: float, state: dict[str, float]) -> list[float]:
        exact = np.array([state[name] for name in known.states])
        noisy = generator.normal(exact, spread + fraction * np.abs(exact)).tolist()
        if sensor:
            read = sensor(t, dict(zip(known.states, noisy, strict=True)))
            for i, name, value in indexed(read, known.states, "state"):
                noisy[i] = float(values.profile(value, 1, f"The measured {name!r}")[0])
        return noisy

    return measure
