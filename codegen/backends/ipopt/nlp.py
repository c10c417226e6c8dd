"""The stage problem as one nonlinear program."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from codegen.model.model import column
from codegen.transcription.interval import Interval, discretize
from codegen.transcription.stages import Limit, StageProblem, Term

_MOST_EXPANDED_OPERATIONS = 60_000


@dataclass(frozen=True, eq=False)
class Program:
    """x = [states of all nodes, controls of all intervals, unknowns unless they are nested].

    p = [parameters of all nodes, a number for each unknown of each node, which moves count].
    That number scales the unknown's equation, or is the guess of the nested Newton method.
    g = [continuity, the unknowns' equations unless nested, `rows`].
    """

    interval: Interval
    nested: bool
    nlp: dict[str, ca.MX]
    rows: list[tuple[Limit, int]]
    expand: bool
    unpack: ca.Function  # (x, p) -> the stage variables and the unknowns, one column a node.
    used: np.ndarray  # Which entries of the (unknown, node) table are variables.


def formulate(stages: StageProblem, nested: bool) -> Program:
    model, interval = stages.model, discretize(stages)
    n, nx, ny, nw = model.intervals, stages.n_states, stages.n_internal, len(interval.sources)
    states = ca.MX.sym("states", nx, n + 1)
    controls = ca.MX.sym("controls", stages.n_variables - nx, n)
    parameters = ca.MX.sym("parameters", stages.parameters.numel(), n + 1)
    helpers = ca.MX.sym("helpers", nw, n + 1)
    known = ca.MX.sym("known", len(model.controls))
    variables = ca.vertcat(states, ca.horzcat(controls, controls[:, -1]))
    # The last node is an interval of length zero, of which only the first point counts.
    rest = [parameters, ca.DM(model.grid).T, ca.DM(np.append(np.diff(model.grid), 0)).T]
    used = np.ones((nw, n + 1), dtype=bool)
    used[ny:, n] = False
    used &= not nested

    if nested:
        free = ca.MX(0, 1)
        unknowns = _nested_unknowns(stages, interval, variables, helpers, rest)
    else:
        free = ca.MX.sym("unknowns", int(used.sum()))
        last = ca.vertcat(states[: stages.n_differential, n], free[n * nw :, 0])
        unknowns = ca.horzcat(ca.reshape(free[: n * nw, 0], nw, n), last[list(interval.sources), 0])
    arguments = [variables, unknowns, *rest]

    def at_nodes(expressions: list[ca.SX], nodes: range) -> list[ca.MX]:
        mapped = interval.function(*expressions).map(len(nodes))
        return mapped.call([argument[:, nodes.start : nodes.stop] for argument in arguments])

    def values(term: Term) -> ca.MX:
        point = interval.closing if term.at_close else interval.opening
        clock = stages.clock + (interval.arguments[4] if term.at_close else 0)
        expression = stages.function(term.expression)(point, stages.parameters, clock)
        return at_nodes([expression], term.nodes)[0].T

    following, costs, equations = at_nodes(
        [interval.following, interval.cost, interval.equations], range(n)
    )
    objective = ca.sum2(costs)
    for term in stages.costs:
        each = values(term)
        objective += ca.sum1(each) - (
            0 if term.move_of is None else (1 - known[term.move_of]) * each[0]
        )
    constraints = [ca.vec(following - states[:, 1:])]
    if not nested:
        at_end = at_nodes([column(interval.equations[i] for i in range(ny))], range(n, n + 1))[0]
        constraints += [ca.vec(equations * helpers[:, :n]), at_end * helpers[:ny, n]]
    general = [limit for limit in stages.limits if limit.variable is None and limit.nodes]
    nlp = {
        "x": ca.vertcat(ca.vec(states), ca.vec(controls), free),
        "p": ca.vertcat(ca.vec(parameters), ca.vec(helpers), known),
        "f": objective,
        "g": ca.vertcat(*constraints, *(values(limit) for limit in general)),
    }
    size = n * interval.function(interval.equations, interval.following).n_instructions()
    return Program(
        interval=interval,
        nested=nested,
        nlp=nlp,
        rows=[(limit, node) for limit in general for node in limit.nodes],
        expand=not nested and size <= _MOST_EXPANDED_OPERATIONS,
        unpack=ca.Function("unpack", [nlp["x"], nlp["p"]], [variables, unknowns]),
        used=used,
    )


def _nested_unknowns(
    stages: StageProblem, interval: Interval, variables: ca.MX, guess: ca.MX, rest: list[ca.MX]
) -> ca.MX:
    """Multiple shooting proper: a root finder inside every evaluation."""
    v, w, *others = interval.arguments
    scales = ca.SX.sym("scales", w.numel())
    system = ca.Function("system", [w, column([v, *others, scales])], [interval.equations * scales])
    options = {"abstol": 1e-13, "abstolStep": 1e-13, "max_iter": 50, "line_search": False}
    options |= {"error_on_fail": False, "show_eval_warnings": False}
    newton = ca.rootfinder("newton", "newton", system, options)

    # Implicit stages start from the node's own state, and equations are scaled at that start.
    start = column(
        v[source] if source < stages.n_differential else w[i]
        for i, source in enumerate(interval.sources)
    )
    slopes = ca.substitute(ca.jacobian(interval.equations, w), w, start)
    sizes = column(1 / ca.norm_inf(slopes[i, :]) for i in range(w.numel()))
    count = stages.model.intervals + 1
    starts, factors = interval.function(start, sizes).map(count)(variables, guess, *rest)
    frozen = ca.Function(
        "frozen",
        [scales],
        [scales],
        {"is_diff_in": [False], "is_diff_out": [False], "never_inline": True},
    )
    return newton.map(count)(starts, ca.vertcat(variables, *rest, frozen.map(count)(factors)))
