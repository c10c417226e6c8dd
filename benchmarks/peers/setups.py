"""The set-ups that are tried for each peer: the best of a wider search, problem by problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from benchmarks.peers.acados import Sqp
from benchmarks.peers.collocation import Collocation

Options = dict[str, float | str]

_AMD, _AMF, _METIS, _QAMD = ({"mumps_pivot_order": order} for order in (0, 2, 5, 6))
_LEAN_IPOPT: Options = {
    "min_refinement_steps": 0,
    "fast_step_computation": "yes",
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "constr_mult_init_max": 0,
}
_LEAN_FATROP: Options = {"linsol_it_ref": 0, "lam_max": 0, "mu_linear_decrease_factor": 0.02}
_ADAPTIVE: Options = {"mu_strategy": "adaptive"}
_LOQO: Options = _ADAPTIVE | {"mu_oracle": "loqo"}
_MONOTONE: Options = {"mu_init": 1e-3}

_PARTIAL = Sqp(simulated=True, reuse_jacobian=True, barrier=0.1, block=10)
_DENSE = replace(_PARTIAL, dense=True, square_root=False, block=1)
_INDEFINITE = Sqp(square_root=False, mode="BALANCE", barrier=0.1)


@dataclass(frozen=True)
class Tuning:
    """A peer without set-ups is hopeless on the problem."""

    guess: tuple[float, ...]  # Round numbers near the mean of the optimal controls.
    ipopt: Sequence[Collocation]
    fatrop: Sequence[Collocation]
    acados: Sequence[Sqp]
    controllers: Sequence[Sqp] = ()
    steps: tuple[int, ...] = (1,)  # The fewest found with which two Radau stages pass the replay.


def _ipopt(*parts: Any, weight: float = 100.0, stages: int = 2) -> Collocation:
    options = _LEAN_IPOPT | {name: value for part in parts for name, value in part.items()}
    return Collocation(stages=stages, simulated=True, weight=weight, options=options)


def _fatrop(barrier: float, weight: float = 100.0, *, simulated: bool = True) -> Collocation:
    options = _LEAN_FATROP | {"mu_init": barrier}
    return Collocation(simulated=simulated, weight=weight, options=options)


_REAL_TIME = Sqp(reuse_jacobian=True, barrier=1e-3)
_SMALL_CONTROLLERS = [
    replace(setup, stages=stages, newton=newton, block=block)
    for setup in (_REAL_TIME, replace(_REAL_TIME, hessian="cost"))
    for stages, newton, block in product((1, 2, 3), (1, 2), (5, 10))
]
_COLUMN = replace(_DENSE, hessian="cost", newton=1)
_EXPLICIT = replace(_DENSE, hessian="cost", explicit=True, reuse_jacobian=False)
_TUBE = Tuning(
    guess=(0.1, -0.1),
    steps=(2, 2, 3, 2, 2, 2, 1),
    ipopt=[_ipopt(_ADAPTIVE, _METIS)],
    fatrop=[_fatrop(1e-3)],
    acados=[replace(_DENSE, newton=4)],
)

TUNINGS = {
    "enzyme": Tuning(
        guess=(1.0,),
        ipopt=[_ipopt(_MONOTONE, _AMD), _ipopt(_ADAPTIVE, _AMD)],
        fatrop=[_fatrop(1e-3), _fatrop(0.1)],
        acados=[replace(_PARTIAL, barrier=1e-3), replace(_PARTIAL, block=5)],
        controllers=_SMALL_CONTROLLERS,
    ),
    "cstr": Tuning(
        guess=(1e-3, 1e-3),
        ipopt=[_ipopt(_ADAPTIVE, _AMD)],
        fatrop=[_fatrop(1e-5), _fatrop(1e-3)],
        acados=[  # Few converge, and rounding decides which.
            replace(_INDEFINITE, weight=10.0, mode="ROBUST"),
            replace(_INDEFINITE, cost_multiplier=False),
            replace(_INDEFINITE, cost_multiplier=False, guess=(1e-3, 8e-4)),
        ],
    ),
    "hydrogen": Tuning(
        guess=(1.4,),
        ipopt=[_ipopt(_ADAPTIVE, _AMD, weight=1.0)],
        fatrop=[_fatrop(0.1, 1.0, simulated=False), _fatrop(0.1, 1.0)],
        acados=[replace(_PARTIAL, hessian="cost", block=block) for block in (5, 10)],
        controllers=_SMALL_CONTROLLERS,
    ),
    "pollu": Tuning(
        guess=(0.006,),
        ipopt=[_ipopt(_ADAPTIVE, _AMF), _ipopt(_ADAPTIVE, _AMD)],
        fatrop=[_fatrop(1e-5)],
        acados=[replace(s, hessian="cost", reuse_jacobian=False) for s in (_DENSE, _PARTIAL)],
    ),
    "distill": Tuning(
        guess=(2.0,),
        ipopt=[_ipopt(_LOQO, _AMD, {"mumps_pivtol": 1e-10}, weight=1.0)],
        fatrop=[_fatrop(1e-3)],
        acados=[
            _COLUMN,
            replace(_COLUMN, hessian="exact"),
            replace(_EXPLICIT, stages=1, steps=(10,)),
        ],
        controllers=[
            replace(_COLUMN, simulated=False, stages=stages, steps=steps)
            for stages, steps in ((1, (1,)), (1, (4, 1)), (2, (1,)))
        ],
    ),
    "adm1_dae": Tuning(
        guess=(210.0,),
        steps=(5, 2, 2, *[1] * 15, 2),
        ipopt=[_ipopt(_LOQO, _AMD, weight=1.0)],
        fatrop=[_fatrop(1e-3, 1.0)],
        acados=[replace(_DENSE, newton=5, barrier=barrier) for barrier in (1e-3, 0.1)],
    ),
    "adsorption": Tuning(
        guess=(1.0,),
        steps=(*[1] * 22, 2),
        ipopt=[_ipopt(_MONOTONE, _QAMD)],
        fatrop=[_fatrop(1e-3)],
        acados=[replace(_DENSE, newton=newton) for newton in (4, 5)],
    ),
    "tubular": _TUBE,
    # fatrop factors dense stages of three times the states, and is far behind at 60 already.
    "tubular200": replace(_TUBE, fatrop=[]),
    "tank_train": Tuning(
        guess=(0.75,),
        steps=(2,),
        ipopt=[_ipopt(_MONOTONE, _METIS, stages=3)],
        fatrop=[],
        acados=[replace(_DENSE, newton=4)],
    ),
}


def for_peer(name: str, peer: str) -> list[Any]:
    """The set-ups in one field of a problem's `Tuning`, completed by its guess and its steps."""
    tuning = TUNINGS[name]
    return [
        replace(
            setup,
            guess=setup.guess or tuning.guess,
            steps=tuning.steps if setup.stages == 2 and setup.steps == (1,) else setup.steps,
        )
        for setup in getattr(tuning, peer)
    ]


def for_reduced_acados(name: str) -> list[Sqp]:
    base = Sqp(reduced=True, guess=TUNINGS[name].guess)
    return [
        replace(base, block=block, barrier=barrier, simulated=simulated)
        for block, barrier, simulated in product((5, 10), (1e-3, 0.1), (False, True))
    ]
