"""The set-ups that are tried for each peer: the best of a wider search, problem by problem."""

from dataclasses import dataclass, replace
from itertools import product

from benchmarks.peers.acados import Sqp
from benchmarks.peers.collocation import Collocation


@dataclass(frozen=True)
class _Tuning:
    guess: tuple[float, ...] | None = None  # Round numbers near the optimal controls.
    weight: float = 100.0  # Tried beside 1.
    sqp: tuple[Sqp, ...] = ()  # Replaces the general list, where none of that converges.


_INDEFINITE = Sqp(square_root=False, mode="BALANCE", barrier=0.1)
_TUNINGS = {
    "enzyme": _Tuning(guess=(1.0,)),
    "cstr": _Tuning(
        guess=(1e-3, 1e-3),
        weight=10.0,
        sqp=(
            replace(_INDEFINITE, guess=(1e-3, 1e-3), cost_multiplier=False),
            replace(_INDEFINITE, guess=(1e-3, 8e-4), cost_multiplier=False),
            replace(_INDEFINITE, guess=(8e-4, 8e-4), cost_multiplier=False, mode="ROBUST"),
            replace(_INDEFINITE, guess=(1e-3, 8e-4), weight=10.0),
            replace(_INDEFINITE, guess=(1e-3, 1e-3), weight=10.0, mode="ROBUST"),
            replace(_INDEFINITE, guess=(1e-3, 1e-3), weight=100.0, barrier=1.0),
        ),
    ),
    "hydrogen": _Tuning(guess=(1.0,)),
    "pollu": _Tuning(guess=(0.005,), weight=1.0),
}
_STAGES = (1, 2, 3)


def _collocations(name: str, variants: list[dict[str, float | str]]) -> list[Collocation]:
    tuning = _TUNINGS.get(name, _Tuning())
    guesses = dict.fromkeys((None, tuning.guess))
    choices = product(sorted({1.0, tuning.weight}), guesses, variants)
    others = [Collocation(stages, 1.0, None, variants[0]) for stages in _STAGES if stages != 2]
    return [*(Collocation(2, *choice) for choice in choices), *others]


def for_ipopt(name: str) -> list[Collocation]:
    lean: dict[str, float | str] = {"min_refinement_steps": 0, "mumps_scaling": 0}
    lean["constr_mult_init_max"] = 0
    return _collocations(name, [lean | {"mu_strategy": "adaptive"}, lean | {"mu_init": 1e-3}])


def for_fatrop(name: str) -> list[Collocation]:
    lean: dict[str, float | str] = {"linsol_it_ref": 0}
    eager = {"mu_init": 1e-3, "mu_linear_decrease_factor": 0.02}
    return _collocations(name, [lean | {"lam_max": 0}, lean | eager, lean | eager | {"lam_max": 0}])


def for_acados(name: str) -> list[Sqp]:
    tuning = _TUNINGS.get(name, _Tuning())
    base = Sqp(guess=tuning.guess, barrier=0.1)
    implicit = ((1, False), (2, True), (3, True), (3, False))
    general = [
        replace(setup, newton=newton, reuse_jacobian=reuse, block=block)
        for setup in (base, replace(base, hessian="cost"))
        for (newton, reuse), block in product(implicit, (5, 10))
    ]
    general += [replace(base, stages=stages, block=5) for stages in _STAGES if stages != 2]
    general.append(replace(base, mode="BALANCE"))  # "SPEED" breaks down on equalities.
    return list(tuning.sqp) or general


def for_reduced_acados(name: str) -> list[Sqp]:
    base = Sqp(reduced=True, guess=_TUNINGS.get(name, _Tuning()).guess)
    return [
        replace(base, block=block, barrier=barrier)
        for block, barrier in product((5, 10), (1e-3, 0.1))
    ]


def for_controller(name: str) -> list[Sqp]:
    base = Sqp(guess=_TUNINGS.get(name, _Tuning()).guess, reuse_jacobian=True, barrier=1e-3)
    return [
        replace(setup, stages=stages, newton=newton, block=block)
        for setup in (base, replace(base, hessian="cost"))
        for stages, newton, block in product(_STAGES, (1, 2), (5, 10))
    ]
