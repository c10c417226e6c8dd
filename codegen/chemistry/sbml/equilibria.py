"""Fast reactions: pools that they conserve become states, and their equilibria equations."""

from functools import reduce

import casadi as ca
import numpy as np

from codegen.chemistry.sbml.components import Components, Reaction
from codegen.chemistry.sbml.dynamics import SbmlEquations, amount_name, production
from codegen.chemistry.sbml.formulas import TIME, rate_name
from codegen.chemistry.sbml.substitution import expanded, names_in, substituted
from codegen.model.integration import Integrator
from codegen.model.problem import Problem
from codegen.numerics.arrays import Array, column
from codegen.support.errors import InputError, SimulationError

MAX_FAST_SPECIES = 500

_RELAXATION = np.append(0.0, np.logspace(0, 12, 5))  # In units of the quickest time scale.
_SETTLED = 1e-5  # Newton's method does the rest; this only has to find the right root.
_NOISE = 1e-14  # As a guess, such a remainder would pass for the scale of its species.


def equilibrate(parts: Components, system: SbmlEquations) -> None:
    """Rewrites `system` so that its fast reactions are always at equilibrium."""
    if not any(reaction.fast for reaction in parts.reactions):
        return
    formulas = expanded(system.derived, "rules")
    laws = {
        reaction: substituted(formulas[reaction.name], system.parameters)
        for reaction in parts.reactions
        if reaction.fast
    }
    _refuse_switching(parts, laws)
    # A rate that is zero everywhere has no equilibrium to hold.
    fast = [item for item, law in laws.items() if item.changes and not law.is_zero()]
    species = list(production(parts, fast))
    if len(species) > MAX_FAST_SPECIES:
        raise InputError(
            f"the limit of {MAX_FAST_SPECIES} species in fast reactions is exceeded. Set "
            'fast="false" on some.'
        )
    if not species:
        return
    matrix = _stoichiometry(fast, species, system, formulas)
    numbers = system.at_start(matrix)
    amounts = column(parts.symbols[name] * parts.volume(name) for name in species)
    states = [name if name in system.rates else amount_name(name) for name in species]
    rest = _relax(parts, system, states, ca.DM(numbers) @ column(laws[r] for r in fast), species)

    # The scarcest species become the unknowns, so that none is a small difference of large ones.
    rows = _independent(numbers, np.argsort(np.abs(rest), kind="stable").tolist())
    columns = _independent(numbers[rows].T, list(range(len(fast))))
    others = [i for i in range(len(species)) if i not in rows]
    coupling = _coupling(matrix[:, columns], numbers[:, columns], rows)
    slow = production(parts, [reaction for reaction in parts.reactions if reaction not in fast])
    supply = column(slow.get(name, 0) for name in species)
    volumes = system.at_start(column(parts.volume(name) for name in species)).ravel()
    for name, state in zip(species, states, strict=True):
        del system.rates[state]
        system.derived.pop(name, None)
        system.derived.pop(rate_name(name), None)
    for i in others:
        pool = f"{species[i]}.pool"
        bound = ca.densify(coupling[i, :] @ amounts[rows])
        system.rates[pool] = ca.densify(supply[i] - coupling[i, :] @ supply[rows])
        system.start[pool] = substituted(amounts[i] - bound, system.start)
        system.derived[species[i]] = (parts.symbols[pool] + bound) / parts.volume(species[i])
    system.guesses |= {species[i]: rest[i] / volumes[i] for i in rows}
    if len(columns) < len(fast):  # Cycles may carry a flux, so only the net changes vanish.
        net = matrix[rows, :] @ column(parts.symbols[reaction.name] for reaction in fast)
        system.residuals += ca.vertsplit(ca.densify(net))
    else:
        spent = np.abs(rest) <= _SETTLED * np.abs(system.at_start(amounts)).max()
        ends = dict(zip(species, spent, strict=True))
        system.residuals += [_at_rest(parts, item, laws[item], ends) for item in fast]


def _refuse_switching(parts: Components, laws: dict[Reaction, ca.SX]) -> None:
    """An equilibrium holds always or never."""
    switches = parts.jumping - {*parts.homes, *parts.homes.values()}
    for reaction, law in laws.items():
        for name in (name for name in names_in(law) if name in switches):
            if substituted(law, {name: 0.0}).is_zero():
                raise InputError(
                    f"an event sets {name!r}, and so may switch the fast reaction "
                    f'{reaction.name!r} on or off. That is not supported. Set fast="false".'
                )


def _stoichiometry(
    fast: list[Reaction], species: list[str], system: SbmlEquations, formulas: dict[str, ca.SX]
) -> ca.SX:
    columns = []
    for reaction in fast:
        changes = substituted(column(reaction.changes.get(name, 0) for name in species), formulas)
        if any(name in {TIME, *system.rates, *system.guesses} for name in names_in(changes)):
            raise InputError(
                f"variable stoichiometry in the fast reaction {reaction.name!r} is not "
                'supported. Make it constant, or set fast="false".'
            )
        columns.append(changes)
    return ca.sparsify(ca.horzcat(*columns))


def _independent(matrix: Array, order: list[int]) -> list[int]:
    """The first rows, in that order, that span all of them."""
    chosen: list[int] = []
    basis = np.empty((0, matrix.shape[1]))
    for row in order:
        new = matrix[row] - basis.T @ (basis @ matrix[row])
        if np.linalg.norm(new) > 1e-9 * np.linalg.norm(matrix[row]):
            chosen.append(row)
            basis = np.vstack([basis, new / np.linalg.norm(new)])
    return chosen


def _coupling(matrix: ca.SX, numbers: Array, rows: list[int]) -> ca.SX:
    """How much of each species the fast reactions make along with one unit of each of `rows`."""
    if not matrix.is_constant():  # Conversion factors can change at run time.
        return ca.solve(matrix[rows, :].T, matrix.T).T
    coupling = np.linalg.solve(numbers[rows].T, numbers.T).T
    whole = np.round(coupling)
    return ca.sparsify(ca.SX(np.where(np.abs(coupling - whole) < 1e-12, whole, coupling)))


def _at_rest(parts: Components, reaction: Reaction, law: ca.SX, spent: dict[str, bool]) -> ca.SX:
    """Zero at equilibrium.

    A one-way reaction stops when a species runs out. Its rate k A B has a singular root where A
    and B run out together, but min(A, B) lets the limiting species change.
    """
    limiting = [name for name in reaction.changes if substituted(law, {name: 0.0}).is_zero()]
    if not any(spent[name] for name in limiting):
        return parts.symbols[reaction.name]
    return reduce(ca.fmin, (parts.symbols[name] for name in limiting))


def _relax(
    parts: Components, system: SbmlEquations, states: list[str], made: ca.SX, species: list[str]
) -> Array:
    """The amounts at which the fast reactions alone come to rest."""
    pairs = zip(states, species, strict=True)
    volumes = column(parts.volume(name) if state == name else 1 for state, name in pairs)
    sizes = system.at_start(volumes).ravel()
    initial = system.at_start(column(parts.symbols[state] for state in states)).ravel() * sizes
    held = [name for name in names_in(made) if name not in states]
    frozen = system.at_start(column(parts.symbols[name] for name in held)).ravel()
    alone = Problem("fast reactions", 1.0, 1)
    amounts = [alone.state(name, value) for name, value in zip(species, initial, strict=True)]
    values = dict(zip(held, frozen, strict=True))
    values |= {state: n / size for state, n, size in zip(states, amounts, sizes, strict=True)}
    rates = substituted(made, values)
    for amount, rate in zip(amounts, ca.vertsplit(rates), strict=True):
        alone.ode(amount, rate)
    model = alone.freeze()
    jacobian = ca.Function("jacobian", [column(amounts)], [ca.jacobian(rates, column(amounts))])
    speed = np.nan_to_num(np.abs(np.array(jacobian(initial))), posinf=0.0).max() or 1.0
    none = np.empty((0, len(_RELAXATION)))
    try:
        path = Integrator(model).run(
            _RELAXATION / speed, initial, none, none, np.empty(0), partial=True
        )
        before, after = path.states[:, -2:].T
        size = np.abs([initial, after]).max()
        if np.abs(after - before).max() <= _SETTLED * size:
            return np.where(np.abs(after) > _NOISE * size, after, 0.0)
    except SimulationError:
        pass
    raise InputError(
        f"the fast reactions of {', '.join(map(repr, species[:10]))} do not come to an "
        'equilibrium. Correct their kinetic laws, or set fast="false".'
    )
