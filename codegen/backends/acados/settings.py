"""The settings that a build tries, fastest first. They are data in a C file of their own."""

from dataclasses import dataclass

from codegen.backends.c.sources import render
from codegen.transcription.stages import StageProblem

_LONGEST_BLOCK = 8


@dataclass(frozen=True)
class Settings:
    condensed: bool  # Whether the QP merges several intervals into each of its stages.
    careful: bool  # Whether a cold solve skips its quick attempt.


LADDER = (
    Settings(condensed=True, careful=False),
    Settings(condensed=False, careful=False),
    Settings(condensed=False, careful=True),
)


def settings_file(settings: Settings, stages: StageProblem) -> bytes:
    block = _LONGEST_BLOCK if settings.condensed else 1
    qp_stages = -(-stages.model.intervals // block)
    return render("acados/settings.c", settings=settings, qp_stages=qp_stages)
