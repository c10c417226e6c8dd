"""The files of an embedded solver."""

from pathlib import Path

from codegen.backends.c.sources import solver_files
from codegen.backends.protocol import Backend, SolverName, Sources
from codegen.transcription.stages import StageProblem


class Embedded(Backend):
    name = "embedded"

    def emit(
        self, stages: StageProblem, name: SolverName, home: Path | None, scratch: Path
    ) -> Sources:
        return Sources(solver_files(stages, name), start="a constant guess")
