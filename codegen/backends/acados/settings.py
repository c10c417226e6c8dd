"""The settings that a build tries, fastest first. They are data in a C file of their own."""

from dataclasses import dataclass

from codegen.backends.c.sources import render
from codegen.transcription.stages import StageProblem

# Condensing pays while a merged stage has few intervals and few controls.
_LONGEST_BLOCK = 8
_MOST_BLOCK_CONTROLS = 16


@dataclass(frozen=True)
class Settings:
    condensed: bool  # Whether the QP merges several intervals into each of its stages.
    first: str  # The attempt that a cold solve begins with: `manner` in templates/acados/bridge.h.


LADDER = (
    Settings(condensed=True, first="SIMULATED"),
    Settings(condensed=True, first="HELD_STATE"),
    Settings(condensed=False, first="CAREFUL"),
)


def settings_file(settings: Settings, stages: StageProblem) -> bytes:
    fitting = _MOST_BLOCK_CONTROLS // max(1, stages.controls.numel())
    block = max(1, min(_LONGEST_BLOCK, fitting)) if settings.condensed else 1
    qp_stages = -(-stages.model.intervals // block)
    return render("acados/settings.c", settings=settings, qp_stages=qp_stages)
