"""An estimator's share of an FMU."""

import copy

from codegen.builder.fmu import Observing
from codegen.estimation.estimator import Estimator
from codegen.estimation.sources import FOLDER
from codegen.runtime.solver import Solver


def fmu_part(estimator: Estimator, solver: Solver) -> Observing:
    known, believed = estimator.description, copy.copy(estimator).update()
    return Observing(
        folder=FOLDER,
        prefix=estimator.artifact.prefix,
        sources=estimator.artifact.sources,
        inputs={name: believed[name] for name in known.measurements},
        estimates={
            name: known.variables.index(name)
            for name in (*solver.interface.states, *known.estimated)
        },
    )
