"""The problem as users write it."""

import copy
import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import casadi as ca
import numpy as np

from codegen.model import profiles, relations, validation, values
from codegen.model.model import Constraint, Control, Measurement, Model, Parameter, State, Variable
from codegen.numerics.arrays import Array, column
from codegen.support.errors import InputError, unknown_name

MAX_INTERVALS = 100_000


class Problem:
    """An optimal control problem, in any units. Controls are constant on each interval.

    Its methods return CasADi symbols, in which the equations are written. `problem[name]` finds
    one again, and `problem.time` is the time.

    Args:
        name: The name in reports and in the generated C.
        horizon: The length of time.
        intervals: The number of equal control intervals.
        grid: In place of those two, the times of the nodes, from 0 to the horizon.

    Raises:
        CodegenError: The horizon is not positive, or the grid does not increase from 0.

    Example:
        >>> problem = codegen.Problem("tank", horizon=2.0, intervals=20)
        >>> level, inflow = problem.state("level", 0.0), problem.control("inflow", 0, 1)
        >>> problem.ode(level, inflow - level)
        >>> problem.minimize(running=(level - 0.5) ** 2)
        >>> problem.intervals, "level" in problem
        (20, True)
    """

    def __init__(
        self,
        name: str,
        horizon: float | None = None,
        intervals: int | None = None,
        *,
        grid: Sequence[float] | Array | None = None,
    ) -> None:
        self.name = values.text(name, "The name of the problem")
        self.horizon, self._grid = _time_grid(horizon, intervals, grid)
        self.time = ca.SX.sym("t")
        self._declared: dict[str, Variable | Parameter] = {}
        self._algebraic_names: list[str] = []
        self._end_time: str | None = None
        self._outputs: dict[str, ca.SX] = {}
        self._measurements: dict[str, Measurement] = {}
        self._rates: dict[str, ca.SX] = {}
        self._equations: list[ca.SX] = []
        self._running = ca.SX(0)
        self._final = ca.SX(0)
        self._constraints: list[Constraint] = []
        self._frozen: tuple[list[Any], Model] | None = None

    @property
    def intervals(self) -> int:
        """The number of control intervals."""
        return len(self._grid) - 1

    def __getitem__(self, name: str) -> ca.SX:
        """The symbol of that name, or the expression of an output."""
        if name in self._outputs:
            return ca.SX(self._outputs[name])
        if name not in self._declared:
            raise unknown_name(name, [*self._declared, *self._outputs], "symbol")
        return ca.SX(self._declared[name].symbol)

    def __copy__(self) -> "Problem":
        """It shares the symbols, and can be changed without changing this one."""
        twin = object.__new__(type(self))
        vars(twin).update(
            {k: v.copy() if isinstance(v, dict | list) else v for k, v in vars(self).items()}
        )
        return twin

    def __contains__(self, name: object) -> bool:
        return name in self._declared or name in self._outputs

    def state(
        self,
        name: str,
        initial: Any,
        lower: float | None = None,
        upper: float | None = None,
        *,
        fast: bool = False,
        scale: float | None = None,
    ) -> ca.SX:
        """Declare a state.

        Args:
            name: A name that the problem does not have yet.
            initial: A number, or an expression in parameters and free parameters.
            lower: Its lower bound, if any.
            upper: Its upper bound, if any.
            fast: Mark it as fast. Without any marks, `build` finds the fast states.
            scale: Its typical size, in place of the one that `build` finds.

        Returns:
            Its symbol.

        Raises:
            CodegenError: The name is taken, or the initial value lies outside the bounds.

        Example:
            >>> codegen.Problem("tank", 2.0, 20).state("level", initial=0.5, lower=0)
            SX(level)
        """
        common = self._variable(name, lower, upper, scale, None)
        what = f"The initial value of {name!r}"
        start = values.expression(initial, what)
        if start.is_constant():
            values.inside(values.number(start, what), common["lower"], common["upper"], what)
        return self._add(State(**common, initial=start, fast=values.flag(fast, "fast")))

    def control(
        self,
        name: str,
        lower: float | None = None,
        upper: float | None = None,
        *,
        scale: float | None = None,
        guess: float | None = None,
        previous: float | None = None,
        max_move: float | None = None,
        move_penalty: float = 0.0,
    ) -> ca.SX:
        """Declare a control. Its change from one interval to the next is called a move.

        Args:
            name: A name that the problem does not have yet.
            lower: Its lower bound, if any.
            upper: Its upper bound, if any.
            scale: Its typical size, in place of the one that `build` finds.
            guess: The value that a search starts from, and that a simulation uses.
            previous: Its value before the horizon. The first move counts only if it is known.
            max_move: The largest size of a move.
            move_penalty: Each move adds `move_penalty * move**2` to the cost.

        Returns:
            Its symbol.

        Raises:
            CodegenError: The name is taken, or the guess lies outside the bounds.

        Example:
            >>> codegen.Problem("tank", 2.0, 20).control("inflow", 0, 1, max_move=0.1)
            SX(inflow)
        """
        common = self._variable(name, lower, upper, scale, guess)
        if previous is not None:
            common["previous"] = values.number(previous, f"The previous value of {name!r}")
        if max_move is not None:
            common["max_move"] = values.positive(max_move, f"max_move of {name!r}", infinite=True)
        if values.number(move_penalty, f"move_penalty of {name!r}") != 0:
            common["move_penalty"] = values.positive(move_penalty, f"move_penalty of {name!r}")
        return self._add(Control(**common))

    def parameter(self, name: str, value: Any) -> ca.SX:
        """Declare a parameter, whose value can change at run time without a new build.

        Args:
            name: A name that the problem does not have yet.
            value: One number, one for each node, or a CSV file with a column of this name.

        Returns:
            Its symbol.

        Raises:
            CodegenError: The name is taken, or the values are not finite or do not fit the grid.

        Example:
            >>> codegen.Problem("tank", 2.0, 2).parameter("demand", [1.0, 1.5, 1.5])
            SX(demand)
        """
        symbol = self._new_symbol(name)
        if profiles.is_file(value):
            times = None if self._end_time else self._grid * self.horizon
            value = profiles.read_profile(value, name, [name], others=True).at_nodes(times)
        what = f"The value of {name!r}"
        table = values.finite(values.profile(value, self.intervals + 1, what), what)
        return self._add(Parameter(name=name, symbol=symbol, values=table))

    def free_parameter(
        self,
        name: str,
        lower: float | None = None,
        upper: float | None = None,
        *,
        guess: float | None = None,
        scale: float | None = None,
    ) -> ca.SX:
        """Declare a constant that the solver chooses.

        Args:
            name: A name that the problem does not have yet.
            lower: Its lower bound, if any.
            upper: Its upper bound, if any.
            guess: The value that a search starts from, and that a simulation uses.
            scale: Its typical size, in place of the one that `build` finds.

        Returns:
            Its symbol.

        Raises:
            CodegenError: The name is taken, or the guess lies outside the bounds.

        Example:
            >>> codegen.Problem("tank", 2.0, 20).free_parameter("area", 1, 5, guess=2)
            SX(area)
        """
        return self._add(Variable(**self._variable(name, lower, upper, scale, guess)))

    def free_end_time(self, lower: float, upper: float | None = None, name: str = "tf") -> ca.SX:
        """Let the solver choose the length of the horizon. `horizon` becomes its guess.

        Args:
            lower: The shortest length, above zero.
            upper: The longest, if any.
            name: The name of the free parameter that holds it.

        Returns:
            Its symbol.

        Raises:
            CodegenError: The end time is free already, or the bounds are not valid.

        Example:
            >>> codegen.Problem("batch", 2.0, 20).free_end_time(0.5, 10)
            SX(tf)
        """
        if self._end_time is not None:
            raise InputError(f"The end time is already free; use problem[{self._end_time!r}].")
        values.positive(lower, "The lower bound of the end time")
        guess = float(np.clip(self.horizon, *values.bounds(lower, upper, name)))
        symbol = self.free_parameter(name, lower, upper, guess=guess)
        self._end_time = name
        return symbol

    def algebraic(
        self,
        name: str,
        guess: float = 0.0,
        lower: float | None = None,
        upper: float | None = None,
        *,
        scale: float | None = None,
    ) -> ca.SX:
        """Declare a variable that `equation` determines.

        Args:
            name: A name that the problem does not have yet.
            guess: The value that a search starts from, which selects among several roots.
            lower: Its lower bound, if any.
            upper: Its upper bound, if any.
            scale: Its typical size, in place of the one that `build` finds.

        Returns:
            Its symbol.

        Raises:
            CodegenError: The name is taken, or the guess lies outside the bounds.

        Example:
            >>> codegen.Problem("tank", 2.0, 20).algebraic("outflow", guess=1.0, lower=0)
            SX(outflow)
        """
        symbol = self._add(Variable(**self._variable(name, lower, upper, scale, guess)))
        self._algebraic_names.append(name)
        return symbol

    def output(self, name: str, expression: Any) -> ca.SX:
        """Name an expression, so that solutions and simulations report it.

        Args:
            name: A name that the problem does not have yet.
            expression: A scalar expression in the problem's symbols.

        Returns:
            The expression.

        Raises:
            CodegenError: The name is taken, or the expression is not a scalar.

        Example:
            >>> problem = codegen.Problem("tank", 2.0, 20)
            >>> problem.output("volume", 3 * problem.state("level", 0.5))
            SX((3*level))
        """
        self._new_symbol(name)
        self._outputs[name] = values.expression(expression, f"The output {name!r}")
        return self[name]

    def measurement(self, name: str, expression: Any, noise: float) -> ca.SX:
        """Declare what a sensor reads, for `build_estimator` and `fit`. It is an output too.

        Args:
            name: A new name, or that of the variable or output which is measured.
            expression: A scalar expression in the problem's symbols.
            noise: The standard deviation of a reading, in its own units.

        Returns:
            The expression.

        Raises:
            CodegenError: The name stands for something else, or the noise is not positive.

        Example:
            >>> problem = codegen.Problem("tank", 2.0, 20)
            >>> problem.measurement("pressure", 9.81 * problem.state("level", 0.5), noise=0.02)
            SX((9.81*level))
        """
        read = values.expression(expression, f"The measurement {name!r}")
        deviation = values.deviation(noise, f"The noise of {name!r}", zero=False)
        if values.text(name, "A name") in self._measurements:
            raise InputError(f"The measurement {name!r} is declared twice; rename one of the two.")
        if name not in self or not ca.is_equal(self[name], read):
            self.output(name, read)
        self._measurements[name] = Measurement(name=name, expression=read, noise=deviation)
        return self[name]

    def make_control(
        self, name: str, lower: float | None = None, upper: float | None = None, **options: Any
    ) -> ca.SX:
        """Turn a parameter into a control, with its value as the guess.

        Args:
            name: The name of the parameter.
            lower: The lower bound, if any.
            upper: The upper bound, if any.
            **options: Those of `control`.

        Returns:
            Its symbol, which stays the same.

        Raises:
            CodegenError: There is no such parameter, or an option is not valid.

        Example:
            >>> problem = codegen.Problem("batch", 2.0, 20)
            >>> _ = problem.parameter("T", 300.0)
            >>> problem.make_control("T", 280, 350)
            SX(T)
        """
        parameter = self._declared.get(name)
        if not isinstance(parameter, Parameter):
            known = [key for key, item in self._declared.items() if isinstance(item, Parameter)]
            raise unknown_name(name, known, "parameter")
        value = float(parameter.values[0])
        options.setdefault("guess", float(np.clip(value, *values.bounds(lower, upper, name))))
        checked = Problem(self.name, self.horizon, 1)
        checked.control(name, lower, upper, **options)
        self._declared[name] = replace(checked._declared[name], symbol=parameter.symbol)
        for key, item in self._declared.items():
            if isinstance(item, State) and ca.depends_on(item.initial, parameter.symbol):
                initial = ca.substitute(item.initial, parameter.symbol, value)
                self._declared[key] = replace(item, initial=initial)
        return self[name]

    def ode(self, state: ca.SX | str, rate: Any) -> None:
        """Give the time derivative of a state.

        Args:
            state: Its symbol or name.
            rate: The derivative.

        Raises:
            CodegenError: It is no state of this problem, or has an equation already.

        Example:
            >>> problem = codegen.Problem("decay", 1.0, 10)
            >>> x = problem.state("x", 1.0)
            >>> problem.ode(x, -x)
            >>> print(codegen.simulate(problem, [1.0])["x"].round(3))
            [0.368]
        """
        name = self._state_name(state)
        if name in self._rates:
            raise InputError(
                f"The state {name!r} already has an equation; give only one, or use add_rate."
            )
        self.add_rate(name, rate)

    def add_rate(self, state: ca.SX | str, term: Any) -> None:
        """Add a term, such as a source, to the time derivative of a state.

        Args:
            state: Its symbol or name.
            term: What is added.

        Raises:
            CodegenError: It is no state of this problem.

        Example:
            >>> problem = codegen.Problem("tank", 1.0, 10)
            >>> level = problem.state("level", 0.0)
            >>> problem.add_rate(level, 2.0)
            >>> problem.add_rate("level", -0.5)
            >>> print(codegen.simulate(problem, [1.0])["level"].round(3))
            [1.5]
        """
        name = self._state_name(state)
        rate = values.expression(term, f"The equation of {name!r}")
        self._rates[name] = self._rates.get(name, 0) + rate

    def equation(self, relation: Any) -> None:
        """Add an algebraic equation of index 1.

        Args:
            relation: `a == b`, or an expression that must be zero.

        Raises:
            CodegenError: The relation is an inequality.

        Example:
            >>> problem = codegen.Problem("tank", 1.0, 10)
            >>> level, outflow = problem.state("level", 4.0), problem.algebraic("outflow", 1.0)
            >>> problem.ode(level, -outflow)
            >>> problem.equation(outflow**2 == level)
            >>> print(codegen.simulate(problem, [1.0])["outflow"].round(3))
            [1.5]
        """
        residual = values.expression(relation, "An algebraic equation")
        if residual.op() in (ca.OP_LE, ca.OP_LT):
            raise InputError("An algebraic equation needs ==; give inequalities to subject_to.")
        equality = residual.op() == ca.OP_EQ
        self._equations.append(residual.dep(0) - residual.dep(1) if equality else residual)

    def minimize(self, running: Any = 0.0, final: Any = 0.0) -> None:
        """Add terms to the cost. Calls add up.

        Args:
            running: An expression whose integral over the horizon counts.
            final: One whose value at the end counts.

        Raises:
            CodegenError: A term is not a scalar expression.

        Example:
            >>> problem = codegen.Problem("tank", 2.0, 20)
            >>> level, inflow = problem.state("level", 0.0), problem.control("inflow")
            >>> problem.minimize(running=inflow**2, final=(level - 1) ** 2)
        """
        terms = values.expression(running, "The running cost")
        self._final = self._final + values.expression(final, "The final cost")
        self._running = self._running + terms

    def subject_to(
        self,
        relation: Any,
        at: Literal["path", "end"] = "path",
        *,
        name: str | None = None,
        during: tuple[Any, Any] | None = None,
        penalty: float | None = None,
    ) -> None:
        """Add a constraint, which holds at the nodes.

        Args:
            relation: One written with <=, >= or ==, or a list of them.
            at: "path" for the whole horizon, or "end" for its last node.
            name: Its name in reports, and in the `bounds` of a solve.
            during: (start, stop) limits a path constraint to that part of the horizon.
            penalty: Makes it soft: a violation costs that much per unit and, on the path, per
                unit of time.

        Raises:
            CodegenError: It is not a relation, or `during` lies outside the horizon.

        Example:
            >>> problem = codegen.Problem("tank", 2.0, 20)
            >>> level = problem.state("level", 0.0)
            >>> problem.subject_to(level <= 1.2, name="overflow", penalty=100)
            >>> problem.subject_to(level == 1, at="end")
        """
        if at not in ("path", "end"):
            raise InputError(f'at must be "path" or "end", not {at!r}.')
        if during is not None and at == "end":
            raise InputError('during applies to path constraints; remove it or at="end".')
        window = (0.0, 1.0) if during is None else self._window(during)
        price = None if penalty is None else values.positive(penalty, "The penalty")
        for expression, lower, upper in relations.split(relation):
            label = relations.label(expression, lower, upper) if name is None else name
            constraint = Constraint(
                name=values.text(label, "The name of a constraint"),
                expression=expression,
                lower=lower,
                upper=upper,
                at=at,
                window=window,
                penalty=price,
            )
            self._constraints.append(constraint)

    def freeze(self, intervals: int | None = None) -> Model:
        """Check the problem, and give the fixed form of it that builds and studies work on.

        Args:
            intervals: Another number of control intervals.

        Returns:
            The model, which later changes to the problem leave alone.

        Raises:
            CodegenError: A state has no equation, or the problem is otherwise incomplete.

        Example:
            >>> from codegen.problems.enzyme import problem
            >>> problem.freeze(intervals=10).intervals
            10
        """
        # A part that changes is replaced, so the same objects are the same model.
        parts = [
            one
            for key, held in vars(self).items()
            if key != "_frozen"
            for one in (
                held.values()
                if isinstance(held, dict)
                else held
                if isinstance(held, list)
                else [held]
            )
        ]
        before = self._frozen[0] if self._frozen else []
        if not (
            self._frozen and len(before) == len(parts) and all(map(operator.is_, before, parts))
        ):
            self._frozen = parts, self._checked_model()
        if intervals is None:
            return self._frozen[1]
        return self._frozen[1].regridded(values.count(intervals, "intervals", MAX_INTERVALS))

    def _checked_model(self) -> Model:
        declared = list(self._declared.values())
        states = tuple(item for item in declared if isinstance(item, State))
        for state in states:
            if state.name not in self._rates:
                raise InputError(
                    f"The state {state.name!r} has no equation; add problem.ode({state.name}, ...)."
                )
        plain = [item for item in declared if type(item) is Variable]
        free = tuple(item for item in plain if item.name not in self._algebraic_names)
        end_time = next((i for i, item in enumerate(free) if item.name == self._end_time), None)
        model = Model(
            name=self.name,
            horizon=self.horizon if end_time is None else free[end_time].start,
            grid=self._grid,
            end_time=end_time,
            time=self.time,
            states=states,
            algebraics=tuple(item for item in plain if item.name in self._algebraic_names),
            controls=tuple(item for item in declared if isinstance(item, Control)),
            parameters=tuple(item for item in declared if isinstance(item, Parameter)),
            free=free,
            rhs=column(self._rates[state.name] for state in states),
            residual=column(self._equations),
            running=self._running,
            final=self._final,
            constraints=tuple(self._constraints),
            outputs=tuple(self._outputs.items()),
            measurements=tuple(self._measurements.values()),
        )
        validation.check(model)
        return model

    def _new_symbol(self, name: str) -> ca.SX:
        if values.text(name, "A name") in self:
            raise InputError(f"The name {name!r} is declared twice; rename one of the two.")
        # CasADi reads a name that starts with a bracket, such as [ATP], as a list of names.
        return ca.SX.sym(f" {name}" if name.startswith("[") else name)

    def _variable(
        self, name: str, lower: Any, upper: Any, scale: Any, guess: Any
    ) -> dict[str, Any]:
        common: dict[str, Any] = {"name": name, "symbol": self._new_symbol(name)}
        common["lower"], common["upper"] = values.bounds(lower, upper, name)
        if scale is not None:
            common["scale"] = values.positive(scale, f"The scale of {name!r}")
        if guess is not None:
            common["guess"] = values.number(guess, f"The guess for {name!r}")
            values.inside(
                common["guess"], common["lower"], common["upper"], f"The guess for {name!r}"
            )
        return common

    def _add(self, item: Variable | Parameter) -> ca.SX:
        self._declared[item.name] = item
        return self[item.name]

    def _state_name(self, state: Any) -> str:
        symbol = self[state] if isinstance(state, str) else state
        if isinstance(symbol, ca.SX) and symbol.is_scalar() and symbol.is_symbolic():
            item = self._declared.get(symbol.name()) or self._declared.get(symbol.name()[1:])
            if isinstance(item, State) and ca.is_equal(item.symbol, symbol):
                return item.name
        raise InputError(f"ode needs a state of this problem first, and {state} is not one.")

    def _window(self, during: Any) -> tuple[float, float]:
        if not isinstance(during, tuple | list) or len(during) != 2:
            raise InputError(f"during must be a pair (start, stop), not {during!r}.")
        start, stop = (self._fraction(values.expression(t, "A time in during")) for t in during)
        if not start <= stop or start > 1 or stop < 0:
            raise InputError("during must be (start, stop), in order and within the horizon.")
        return max(start, 0.0), min(stop, 1.0)

    def _fraction(self, time: ca.SX) -> float:
        if self._end_time is None or time.is_zero():
            return values.number(time, "A time in during", infinite=True) / self.horizon
        one, two = (ca.substitute(time, self[self._end_time], ca.SX(t)) for t in (1, 2))
        if not one.is_constant() or not math.isclose(2 * float(one), float(two)):
            raise InputError(
                "With a free end time tf, write during in multiples of it: (0, tf / 4)."
            )
        return float(one)


def with_values(problem: Problem, changes: dict[str, float]) -> Problem:
    """A copy with other parameters, guesses of free parameters and initial states."""
    changed = copy.copy(problem)
    for name, value in changes.items():
        item = changed._declared.get(name)
        if item is None or isinstance(item, Control):
            known = [key for key, one in changed._declared.items() if not isinstance(one, Control)]
            raise unknown_name(name, known, "parameter or state")
        if isinstance(item, Parameter):
            changed._declared[name] = replace(item, values=np.array([value]))
        elif isinstance(item, State):
            changed._declared[name] = replace(item, initial=ca.SX(value))
        else:
            changed._declared[name] = replace(item, guess=value)
    return changed


def _time_grid(horizon: Any, intervals: Any, grid: Any) -> tuple[float, Array]:
    if grid is None:
        length = values.positive(horizon, "horizon")
        return length, np.linspace(0, 1, values.count(intervals, "intervals", MAX_INTERVALS) + 1)
    nodes = values.finite(values.array(grid, "grid"), "grid")
    values.count(len(nodes) - 1, "The number of intervals in grid", MAX_INTERVALS)
    if nodes[0] != 0 or not (np.diff(nodes) > 0).all():
        raise InputError("grid must start at 0 and increase strictly.")
    other_end = horizon is not None and not math.isclose(
        values.number(horizon, "horizon"), nodes[-1]
    )
    if other_end or intervals not in (None, len(nodes) - 1):
        raise InputError("grid disagrees with horizon or intervals; give the grid alone.")
    return float(nodes[-1]), nodes / nodes[-1]
