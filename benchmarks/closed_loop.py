"""The embedded real-time step against acados SQP_RTI with IRK on the full model, in one run."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

import codegen
from benchmarks import report
from benchmarks.peers import native
from benchmarks.peers.acados import Controller as AcadosController
from benchmarks.peers.selection import MOST_LOOP_LOSS, describe, tuned_controller
from benchmarks.problems import named
from codegen.backends.exchange import USABLE, Request
from codegen.model.model import Model, names
from codegen.numerics.arrays import Array
from codegen.runtime.controller import Controller
from codegen.studies.closed_loop import Latency
from codegen.studies.plant import Plant

PROBLEMS = ("enzyme", "hydrogen", "distill")

_ROUNDS = 100
_MOST_SECONDS = 20.0  # Of the rounds of one loop. They still leave thousands of large steps.
_SCENARIOS = {"nominal": 0.0, "1 % noise": 0.01}
_PARTS = ("step", "feedback")


@dataclass(frozen=True)
class Sample:
    controls: Array
    usable: bool
    seconds: tuple[float, float]  # Of each of _PARTS.


Stepper = Callable[[float, Array], Sample]


@dataclass(frozen=True)
class Run:
    cost: float
    violation: float
    failures: int
    measured: list[tuple[float, Array]]


def run(problems: Sequence[str]) -> None:
    report.section(
        "Closed loop",
        f"{native.processor()}; {native.compiler_version()}. Each controller runs the full model "
        f"for one horizon, and is then timed up to {_ROUNDS} times on the measurements it saw, "
        "in turns with the other. A step is shift, preparation and feedback, timed in C. acados "
        f"has its fastest set-up whose nominal loop costs within {MOST_LOOP_LOSS:g} of a converged "
        "one; the bundled version condenses its QP during the feedback. "
        "Times are in microseconds.",
    )
    for name in problems:
        _compare(named(name))


def _compare(problem: codegen.Problem) -> None:
    report.progress(f"{problem.name}: tuning acados")
    model, solver = problem.freeze(), codegen.build(problem)
    peer = tuned_controller(model)
    starters = {
        "acados SQP_RTI, IRK": lambda: start_acados(peer),
        f"{solver.formulation} {solver.backend}": lambda: start_embedded(model, solver),
    }
    rows: list[list[object]] = []
    for scenario, noise in _SCENARIOS.items():
        report.progress(f"{problem.name}: {scenario}")
        with native.silenced():
            runs = {label: control(model, start(), noise) for label, start in starters.items()}
            seconds: dict[str, list[tuple[float, float]]] = {label: [] for label in starters}
            deadline = time.perf_counter() + _MOST_SECONDS
            for _ in range(_ROUNDS):
                for label, start in starters.items():
                    step = start()
                    seconds[label] += [step(*seen).seconds for seen in runs[label].measured]
                if time.perf_counter() > deadline:
                    break
        figures = {label: _figures(np.array(samples)) for label, samples in seconds.items()}
        for label, one in runs.items():
            times = [f"{1e6 * figure:.1f}" for figure in figures[label]]
            quality = [f"{one.cost:.7g}", f"{one.violation:.0e}", one.failures]
            rows.append([scenario, label, *times, *quality])
        ratios = (theirs / ours for theirs, ours in zip(*figures.values(), strict=True))
        rows.append([scenario, "ratio", *(f"{ratio:.3g}" for ratio in ratios)])
    print(f"### {problem.name}, {problem.intervals} intervals\n\nacados: {describe(peer.setup)}\n")
    columns = [f"{part.capitalize()}, {figure}" for part in _PARTS for figure in ("median", "p99")]
    report.table(["Loop", "Controller", *columns, "Cost", "Violation", "Failed steps"], rows)


def _figures(seconds: Array) -> list[float]:
    return [x for part in map(Latency.of, seconds.T) for x in (part.median, part.p99)]


def start_embedded(model: Model, solver: codegen.Solver) -> Stepper:
    controller = Controller(solver, True, [item.start for item in model.controls])

    def step(t: float, state: Array) -> Sample:
        taken = controller.step(Request(initial=dict(enumerate(state.tolist())), start_time=t))
        seconds = (taken.preparation + taken.feedback, taken.feedback)
        return Sample(taken.controls, taken.status in USABLE, seconds)

    return step


def start_acados(peer: AcadosController) -> Stepper:
    peer.reset()

    def step(_: float, state: Array) -> Sample:
        before = peer.failures
        controls, seconds = peer.step(state)
        return Sample(controls, peer.failures == before, (seconds, peer.feedback_seconds))

    return step


def control(model: Model, step: Stepper, noise: float) -> Run:
    """One horizon, with the same random numbers for every controller."""
    plant = Plant(model, model.grid * model.horizon, {}, {})
    generator, measured, failures = np.random.default_rng(0), [], 0
    for t in plant.times[:-1].tolist():
        state = np.array(list(plant.state.values()))
        measured.append((t, generator.normal(state, noise * np.abs(state))))
        sample = step(*measured[-1])
        failures += not sample.usable
        plant.advance(dict(zip(names(model.controls), sample.controls.tolist(), strict=True)), {})
    outcome = plant.outcome({}, {})
    return Run(outcome["objective"], outcome["max_violation"], failures, measured)
