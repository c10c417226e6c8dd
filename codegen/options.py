"""The choices that a build takes."""

from dataclasses import dataclass
from pathlib import Path

from codegen.errors import InputError
from codegen.model.values import unknown_name
from codegen.reduction.manifolds import parse_method

FORMULATIONS = ("lifted", "reduced", "full")
C_BACKENDS = ("embedded", "acados")
BACKENDS = (*C_BACKENDS, "ipopt")
SCHEMES = ("accurate", "paper")
DEFAULT_MANIFOLD = "zdp2"


@dataclass(frozen=True, kw_only=True)
class Options:
    formulation: str = "lifted"
    backend: str = "embedded"
    manifold: str = DEFAULT_MANIFOLD
    scheme: str = "accurate"
    portable: bool = False
    acados: Path | None = None

    def __post_init__(self) -> None:
        choices = {"formulation": FORMULATIONS, "backend": BACKENDS, "scheme": SCHEMES}
        for option, known in choices.items():
            if getattr(self, option) not in known:
                raise unknown_name(getattr(self, option), known, option)
        parse_method(self.manifold)
        if self.scheme == "paper" and self.backend != "ipopt":
            raise InputError('The scheme "paper" runs on the ipopt back end only; choose that one.')
