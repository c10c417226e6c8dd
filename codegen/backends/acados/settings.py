"""The settings that a build tries, fastest first. They are data in a C file of their own."""

from dataclasses import dataclass

from codegen.backends.c.templates import render
from codegen.transcription.stages import StageProblem

# Condensing pays while a merged stage has few intervals and few controls.
_LONGEST_BLOCK = 8
_MOST_BLOCK_CONTROLS = 16


@dataclass(frozen=True)
class SqpSettings:
    condensed: bool  # Whether the QP merges several intervals into each of its stages.
    first: str  # The attempt that a cold solve begins with: `cold_start` in acados/bridge.h.


LADDER = (
    SqpSettings(condensed=True, first="SIMULATED"),
    SqpSettings(condensed=True, first="HELD_STATE"),
    SqpSettings(condensed=False, first="CAREFUL"),
)


def settings_file(settings: SqpSettings, stages: StageProblem) -> bytes:
    fitting = _MOST_BLOCK_CONTROLS // max(1, stages.controls.numel())
    block = max(1, min(_LONGEST_BLOCK, fitting)) if settings.condensed else 1
    qp_stages = -(-stages.model.intervals // block)
    return render("acados/settings.c", settings=settings, qp_stages=qp_stages)
