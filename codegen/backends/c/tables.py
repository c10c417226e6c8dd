"""The sizes and data of a stage problem, as the templates print them."""

from dataclasses import dataclass

import numpy as np

from codegen.backends.c.derivatives import StageFunctions
from codegen.support.errors import InputError
from codegen.transcription.stages import EARLY_INTERVALS, Limit, StageProblem

MAX_WORKSPACE_BYTES = 2**31 - 2**27  # Static data must stay below 2 GiB.
_WIDEST_LANES = 8
_SMALL_MODEL_WORK = 900


@dataclass(frozen=True)
class Row:
    """See `row_info` in templates/runtime/tables.h."""

    limit: Limit
    source: int
    sign: int
    bound: float

    @property
    def equality(self) -> bool:
        return self.limit.lower == self.limit.upper


def rows(stages: StageProblem) -> list[Row]:
    found, general = [], stages.n_variables
    for limit in stages.limits:
        source = general if limit.variable is None else limit.variable
        general += limit.variable is None
        sides = [(1, limit.lower)] + ([] if limit.lower == limit.upper else [(-1, limit.upper)])
        found += [Row(limit, source, sign, bound) for sign, bound in sides if np.isfinite(bound)]
    return found


def sizes(stages: StageProblem, functions: StageFunctions) -> dict[str, int]:
    model, tableau, steps = stages.model, stages.discretization.tableau, stages.discretization.steps
    ny, moving, nv = stages.n_internal, stages.n_moving, stages.n_variables
    nonzeros = {name: len(pattern.column) for name, pattern in functions.patterns.items()}
    points = steps * tableau.stages + (tableau.implicit or stages.has_closing_point)
    factors = steps * (tableau.stages * moving) ** 2 if tableau.implicit else 0
    return {
        "INTERVALS": model.intervals,
        "MODEL_STATES": len(model.states),
        "MODEL_ALGEBRAICS": len(model.algebraics),
        "MODEL_CONTROLS": len(model.controls),
        "MODEL_PARAMETERS": len(model.parameters),
        "MODEL_LIMITS": len(model.limits),
        "N_DIFFERENTIAL": stages.n_differential,
        "N_INTERNAL": ny,
        "N_RELAXING": stages.manifold.n_fast,
        "N_HELD": len(stages.held_source),
        "N_FREE": len(model.free),
        "N_STATES": stages.n_states,
        "N_VARIABLES": nv,
        "N_COLUMNS": nv + 1,
        "N_MOVING": moving,
        "N_POINT": nv + ny,
        "N_PARAMETERS": stages.parameters.numel(),
        "N_COSTS": len(stages.costs),
        "N_GENERAL": len(functions.terms) - len(stages.costs),
        "N_TERMS": len(functions.terms),
        "N_ROWS": len(rows(stages)),
        "N_REPORTED": len(model.reported),
        "STEPS": steps,
        "LATE_STEPS": stages.discretization.late_steps or steps,
        "EARLY_INTERVALS": EARLY_INTERVALS,
        "STAGES": tableau.stages,
        "IMPLICIT": int(tableau.implicit),
        "N_POINTS": points,
        "N_UNKNOWNS": ny + (points - 1) * (moving if tableau.implicit else ny),
        "N_FACTORS": max(factors, moving**2 + ny**2),
        "N_SPILLED": max(kernel.spilled for kernel in functions.kernels),
        "RATE_NONZEROS": nonzeros["RATE"],
        "RESIDUAL_NONZEROS": nonzeros["RESIDUAL"],
        "TERM_NONZEROS": nonzeros["TERM"],
        "HESSIAN_NONZEROS": max(nonzeros["MODEL_HESSIAN"], nonzeros["TERM_HESSIAN"]),
        "NESTED": int(stages.discretization.nested or stages.manifold.relax_first),
        "RELAX_FIRST": int(stages.manifold.relax_first),
        "DEPENDS_ON_TIME": int(stages.depends_on_time),
        "USUAL_BRANCH": stages.manifold.branch,
        "SIMULATE_FIRST": int(stages.guess.simulate_first),
        "SMALL_MODEL": int(nv <= 8 and sum(nonzeros.values()) * (nv + 1) <= _SMALL_MODEL_WORK),
    }


def workspace_bytes(sizes: dict[str, int]) -> int:
    """An upper bound on sizeof(solver) for any back end and lane count. The C asserts it."""
    n = {name: max(size, 1) for name, size in sizes.items()}
    nv, nx, nr, nw = n["N_VARIABLES"], n["N_STATES"], n["N_ROWS"], n["N_UNKNOWNS"]
    iterates = 3 * (nv + nw + nx + 2 * nr)
    linear_model = (nv + 1) * (nx + 1 + n["N_GENERAL"] + nv) + nw * nv + nx + 1
    block = (
        4
        + n["N_PARAMETERS"]
        + iterates
        + 2 * nr
        + linear_model
        + n["N_REPORTED"]
        + n["MODEL_CONTROLS"]
    )
    backend = 2 * nv * (nv + 1) + 2 * nr
    point = n["N_POINT"] + n["N_MOVING"] * (nv + 2) + 4 + n["N_INTERNAL"] ** 2
    point += n["RATE_NONZEROS"] + n["RESIDUAL_NONZEROS"]
    scratch = (
        (n["N_POINTS"] + 1) * point
        + 2 * (n["N_TERMS"] + n["TERM_NONZEROS"])
        + (nx + 1 + nv + n["N_POINT"]) * (nv + 1)
    )
    scratch += n["HESSIAN_NONZEROS"] + n["N_FACTORS"] + n["N_SPILLED"] + block
    nodes = (n["INTERVALS"] // _WIDEST_LANES + 1) * _WIDEST_LANES
    scalars = 256 + 2 * (n["MODEL_STATES"] + n["MODEL_CONTROLS"] + n["MODEL_LIMITS"])
    scalars += n["MODEL_PARAMETERS"] + n["N_POINT"] + nr
    total = 8 * (nodes * (block + backend) + _WIDEST_LANES * scratch + scalars)
    if total > MAX_WORKSPACE_BYTES:
        raise InputError(
            f"This solver would need {total / 2**30:.1f} GiB of memory, and the limit is "
            f"{MAX_WORKSPACE_BYTES / 2**30:.1f} GiB. Use fewer intervals or a smaller model."
        )
    return total
