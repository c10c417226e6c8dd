"""The named symbols of a problem: the half of `Problem` that needs no equation."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from codegen.model import profiles, values, vectors
from codegen.model.model import Control, Measurement, Parameter, State, Variable
from codegen.model.moves import read_moves
from codegen.numerics.arrays import Array, column
from codegen.support.errors import InputError, unknown_name
from codegen.support.tables.time_units import check_time_unit

V = TypeVar("V", bound=Variable)


class Declarations:
    _time_unit: str | None = None

    def __init__(self, name: str, horizon: float, grid: Array) -> None:
        self.name, self.horizon, self._grid = name, horizon, grid
        self.time = ca.SX.sym("t")
        self._declared: dict[str, Variable | Parameter] = {}
        self._vectors: dict[str, int] = {}
        self._algebraic_names: list[str] = []
        self._end_time: str | None = None
        self._outputs: dict[str, ca.SX] = {}
        self._measurements: dict[str, Measurement] = {}
        self._delays: dict[str, tuple[str, float]] = {}  # The control and the dead time.

    @property
    def time_unit(self) -> str | None:
        """Times in tables are converted to it. Set it on an imported problem that has none."""
        return self._time_unit

    @time_unit.setter
    def time_unit(self, unit: str | None) -> None:
        if unit is not None:
            check_time_unit(unit)
        self._time_unit = unit

    @property
    def intervals(self) -> int:
        """The number of control intervals."""
        return len(self._grid) - 1

    def __getitem__(self, name: str) -> ca.SX:
        """The symbol of that name, or the expression of an output."""
        if name in self._vectors:
            return column(self[vectors.member(name, i)] for i in range(self._vectors[name]))
        if name in self._outputs:
            return ca.SX(self._outputs[name])
        if name not in self._declared:
            raise unknown_name(name, [*self._vectors, *self._declared, *self._outputs], "symbol")
        return ca.SX(self._declared[name].symbol)

    def __contains__(self, name: object) -> bool:
        return name in self._declared or name in self._outputs or name in self._vectors

    def state(
        self,
        name: str,
        initial: Any,
        lower: float | None = None,
        upper: float | None = None,
        *,
        fast: bool = False,
        scale: float | None = None,
        size: int | None = None,
    ) -> ca.SX:
        """Declare a state.

        Args:
            name: A name that the problem does not have yet.
            initial: A number, or an expression in parameters and free parameters.
            lower: Its lower bound, if any.
            upper: Its upper bound, if any.
            fast: Mark it as fast. Without any marks, `build` finds the fast states.
            scale: Its typical size, in place of the one that `build` finds.
            size: Makes it a column of that many, named `name[0]` and so on. Each other argument
                is then one for all, or one for each.

        Returns:
            Its symbol.

        Raises:
            CodegenError: The name is taken, or the initial value lies outside the bounds.

        Example:
            >>> codegen.Problem("tank", 2.0, 20).state("level", initial=0.5, lower=0)
            SX(level)
        """
        if size is not None:
            options = {
                "initial": initial,
                "lower": lower,
                "upper": upper,
                "fast": fast,
                "scale": scale,
            }
            return self._vector(self.state, name, size, options)
        common = self._variable(name, lower, upper, scale, None)
        what = f"The initial value of {name!r}"
        if isinstance(initial, list | tuple | np.ndarray) and _length(initial) > 1:
            raise InputError(f"{what} must be a scalar; for a vector, add size={_length(initial)}.")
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
        max_move: Any = None,
        move_penalty: Any = 0.0,
        moves: Any = None,
        size: int | None = None,
    ) -> ca.SX:
        """Declare a control. Its change from one interval to the next is called a move.

        Args:
            name: A name that the problem does not have yet.
            lower: Its lower bound, if any.
            upper: Its upper bound, if any.
            scale: Its typical size, in place of the one that `build` finds.
            guess: The value that a search starts from, and that a simulation uses.
            previous: Its value before the horizon. The first move counts only if it is known.
            max_move: The largest size of a move; or a tuple (down, up), with `down` negative; or
                a size for each interval.
            move_penalty: Each move adds `move_penalty * move**2` to the cost. It may be an
                expression in parameters, to tune at run time.
            moves: The control horizon: it is held after that many intervals. A list gives the
                lengths of blocks on which it is constant, and the last lasts to the end.
            size: Makes it a column of that many, named `name[0]` and so on. Each other argument
                but `moves` is then one for all, or one for each.

        Returns:
            Its symbol.

        Raises:
            CodegenError: The name is taken, or the guess lies outside the bounds.

        Example:
            >>> codegen.Problem("tank", 2.0, 20).control("inflow", 0, 1, max_move=0.1)
            SX(inflow)
        """
        if size is not None:
            options = {"lower": lower, "upper": upper, "scale": scale, "guess": guess}
            options |= {"previous": previous, "max_move": max_move, "move_penalty": move_penalty}
            return self._vector(partial(self.control, moves=moves), name, size, options)
        common = self._variable(name, lower, upper, scale, guess)
        if previous is not None:
            common["previous"] = values.number(previous, f"The previous value of {name!r}")
        common |= read_moves(name, self.intervals, max_move, move_penalty, moves)
        return self._add(Control(**common))

    def parameter(self, name: str, value: Any, *, size: int | None = None) -> ca.SX:
        """Declare a parameter, whose value can change at run time without a new build.

        Args:
            name: A name that the problem does not have yet.
            value: One number, one for each node, or a file or data frame with a column of this
                name.
            size: Makes it a column of that many, named `name[0]` and so on. The value is then one
                for all, one for each, or a table with a row for each node.

        Returns:
            Its symbol.

        Raises:
            CodegenError: The name is taken, or the values are not finite or do not fit the grid.

        Example:
            >>> codegen.Problem("tank", 2.0, 2).parameter("demand", [1.0, 1.5, 1.5])
            SX(demand)
        """
        symbol, own = self._new_symbol(name), [name]
        if size is not None:
            count = values.count(size, f"The size of {name!r}", vectors.MAX_SIZE)
            own = [vectors.member(name, i) for i in range(count)]
        read = profiles.read_value(value, name, own, self.time_unit, others=True)
        if size is not None:
            each = read[name] if name in read else list(read.values())
            return self._vector(self.parameter, name, size, {"value": each})
        value = read[name]
        if isinstance(value, profiles.Profile):
            value = value.at_nodes(None if self._end_time else self._grid * self.horizon)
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
        size: int | None = None,
    ) -> ca.SX:
        """Declare a variable that `equation` determines.

        Args:
            name: A name that the problem does not have yet.
            guess: The value that a search starts from, which selects among several roots. In
                place of a 0 outside the bounds, it starts within them.
            lower: Its lower bound, if any.
            upper: Its upper bound, if any.
            scale: Its typical size, in place of the one that `build` finds.
            size: Makes it a column of that many, named `name[0]` and so on. Each other argument
                is then one for all, or one for each.

        Returns:
            Its symbol.

        Raises:
            CodegenError: The name is taken, or the guess lies outside the bounds.

        Example:
            >>> codegen.Problem("tank", 2.0, 20).algebraic("outflow", guess=1.0, lower=0)
            SX(outflow)
        """
        if size is not None:
            options = {"guess": guess, "lower": lower, "upper": upper, "scale": scale}
            return self._vector(self.algebraic, name, size, options)
        if guess is None or values.number(guess, f"The guess for {name!r}") == 0:
            guess = _inner_guess(*values.bounds(lower, upper, name))
        symbol = self._add(Variable(**self._variable(name, lower, upper, scale, guess)))
        self._algebraic_names.append(name)
        return symbol

    def output(self, name: str, expression: Any) -> ca.SX:
        """Name an expression, so that solutions and simulations report it.

        Args:
            name: A name that the problem does not have yet.
            expression: An expression in the problem's symbols, or a column of them.

        Returns:
            The expression.

        Raises:
            CodegenError: The name is taken, or that is no expression.

        Example:
            >>> problem = codegen.Problem("tank", 2.0, 20)
            >>> problem.output("volume", 3 * problem.state("level", 0.5))
            SX((3*level))
        """
        if values.is_column(expression):
            return self._vector(self.output, name, expression.numel(), {"expression": expression})
        self._new_symbol(name)
        self._outputs[name] = values.expression(expression, f"The output {name!r}")
        return self[name]

    def measurement(self, name: str, expression: Any, noise: float) -> ca.SX:
        """Declare what a sensor reads, for `build_estimator` and `fit`. It is an output too.

        Args:
            name: A new name, or that of the variable or output which is measured.
            expression: An expression in the problem's symbols, or a column of them.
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
        if values.is_column(expression):
            options = {"expression": expression, "noise": noise}
            return self._vector(
                self.measurement,
                name,
                expression.numel(),
                options,
                is_new=name not in self._vectors,
            )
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
        if name in self._vectors:
            options |= {"lower": lower, "upper": upper}
            shared = partial(self.make_control, moves=options.pop("moves", None))
            return self._vector(shared, name, self._vectors[name], options, is_new=False)
        parameter = self._declared.get(name)
        if not isinstance(parameter, Parameter) or name in self._delays:
            known = [key for key, item in self._declared.items() if isinstance(item, Parameter)]
            raise unknown_name(name, known, "parameter")
        value = float(parameter.values[0])
        options.setdefault("guess", float(np.clip(value, *values.bounds(lower, upper, name))))
        checked = Declarations(self.name, self.horizon, self._grid)
        checked.control(name, lower, upper, **options)
        self._declared[name] = replace(checked._declared[name], symbol=parameter.symbol)
        for key, item in self._declared.items():
            if isinstance(item, State) and ca.depends_on(item.initial, parameter.symbol):
                initial = ca.substitute(item.initial, parameter.symbol, value)
                self._declared[key] = replace(item, initial=initial)
        return self[name]

    def delayed(self, control: ca.SX | str, time: float, before: float | None = None) -> ca.SX:
        """Give a control after a dead time, which need not be a multiple of the interval.

        Args:
            control: Its symbol or name, or a column of them.
            time: The dead time.
            before: Its value until then. Without it, the control's `previous` or else its guess.

        Returns:
            A symbol for the equations. Results show it as "NAME delayed by TIME", and setting the
            parameter of that name changes `before`.

        Raises:
            CodegenError: It is no control of this problem, or the dead time is negative.

        Example:
            >>> problem = codegen.Problem("pipe", 2.0, 20)
            >>> inflow = problem.control("inflow", 0, 1, guess=1)
            >>> problem.ode(problem.state("level", 0.0), problem.delayed(inflow, 0.25, before=0))
            >>> print(codegen.simulate(problem, [1.0])["level"].round(3))
            [0.75]
        """
        found = self._items(control, Control, "delayed needs a control of this problem first")
        times, befores = (
            vectors.for_each(*given)
            for given in ((time, len(found), "time"), (before, len(found), "before"))
        )
        return column(map(self._delayed, found, times, befores))

    def _delayed(self, control: Control, time: Any, before: Any) -> ca.SX:
        length = values.number(time, f"The dead time of {control.name!r}")
        if length < 0:
            raise InputError(
                f"The dead time of {control.name!r} must not be negative, as {length:g} is."
            )
        if length == 0:
            return control.symbol
        if before is None:
            before = control.start if control.previous is None else control.previous
        name = f"{control.name} delayed by {length:.12g}"
        first = values.number(before, f"The value of {control.name!r} before its dead time")
        known = self._declared.get(name)
        if not (name in self._delays and isinstance(known, Parameter) and known.values[0] == first):
            self.parameter(name, first)
            self._delays[name] = control.name, length
        return self[name]

    def _vector(
        self,
        declare: Callable[..., ca.SX],
        name: str,
        size: Any,
        options: dict[str, Any],
        is_new: bool = True,
    ) -> ca.SX:
        """Declares all members, or none."""
        count = values.count(size, f"The size of {name!r}", vectors.MAX_SIZE)
        if is_new:
            self._new_symbol(name)
        each = {key: _for_members(key, value, count, name) for key, value in options.items()}
        before = {
            key: held.copy() for key, held in vars(self).items() if isinstance(held, dict | list)
        }
        try:
            for i in range(count):
                declare(vectors.member(name, i), **{key: given[i] for key, given in each.items()})
        except InputError:
            vars(self).update(before)
            raise
        self._vectors[name] = count
        return self[name]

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

    def _items(self, given: Any, kind: type[V], complaint: str) -> list[V]:
        """The variables that a name, a symbol or a column of symbols stands for."""
        found, symbols = [], self[given] if isinstance(given, str) else given
        valid = isinstance(symbols, ca.SX) and symbols.is_vector() and symbols.is_symbolic()
        for symbol in symbols.nonzeros() if valid else ():
            item = self._declared.get(symbol.name()) or self._declared.get(symbol.name()[1:])
            if isinstance(item, kind) and ca.is_equal(item.symbol, symbol):
                found.append(item)
        if not found or len(found) < symbols.numel():
            raise InputError(f"{complaint}, and {str(given)[:200]} is not one.")
        return found


def _for_members(option: str, value: Any, size: int, name: str) -> list[Any]:
    what = f"{option} of {name!r}"
    if option == "max_move" and isinstance(value, tuple) and len(value) == 2:
        return list(zip(*(vectors.for_each(side, size, what) for side in value), strict=True))
    return vectors.for_each(value, size, what)


def _inner_guess(lower: float, upper: float) -> float:
    """Zero if that is allowed; else clear of the bounds, where an equation is often singular."""
    if lower <= 0 <= upper:
        return 0.0
    return (
        (lower + upper) / 2 if np.isfinite(upper - lower) else 2 * float(np.clip(0, lower, upper))
    )


def _length(value: Any) -> int:
    """NumPy would try to make numbers of the symbols in a list."""
    return value.size if isinstance(value, np.ndarray) else len(value)
