"""The phases of a mechanism file: which one is read, and what is left out."""

import logging
from typing import Any

from codegen.chemistry.gas.yaml_reader import Node
from codegen.support.errors import InputError

# The last three are older spellings.
_SURFACES = ("ideal-surface", "coverage-dependent-surface", "edge", "Surface", "Surf", "Edge")
_MOST_NAMES = 20  # In a message.


class Phases:
    """Those that a file lists. Cantera reports whatever is wrong with the entry of one."""

    def __init__(self, root: Node, label: str, chosen: str | None) -> None:
        listed = root["phases"]
        if not listed.children:
            raise InputError(
                f"{label} lists no 'phases:', so it is {_contents(root)} and not a mechanism. "
                "Give the file that defines the gas phase."
            )
        self._label = label
        self._models = {phase["name"].text: phase["thermo"].text for phase in listed.children}
        self._chosen = chosen or next(iter(self._models))
        self._surfaces = [name for name, model in self._models.items() if model in _SURFACES]
        if self._chosen in self._surfaces:
            raise InputError(
                f"The phase {self._chosen!r} is a surface, and surface reactions are not "
                f"supported. Use an ideal-gas mechanism{self.alternatives()}."
            )

    def alternatives(self) -> str:
        """The end of a sentence that offers the other gas phases, if there are any."""
        gases = (name for name, model in self._models.items() if model == "ideal-gas")
        names = [name for name in gases if name != self._chosen]
        return f", or choose phase= from: {', '.join(names[:_MOST_NAMES])}" if names else ""

    def check(self, gas: Any) -> None:
        """Refuse all but a reacting ideal gas, and warn of the surfaces beside it."""
        if gas.thermo_model != "ideal-gas":
            raise InputError(
                f"The phase {gas.name!r} uses the model {gas.thermo_model!r}, which is not "
                f"supported. Use an ideal-gas mechanism{self.alternatives()}."
            )
        surfaces = ", ".join(map(repr, self._surfaces[:_MOST_NAMES]))
        if surfaces and not gas.n_reactions:
            raise InputError(
                f"{self._label} has no reactions in the phase {gas.name!r}, and its surface "
                f"reactions (on {surfaces}) are not supported. Write their rates with "
                f"codegen.Reactor{self.alternatives()}."
            )
        if not gas.n_reactions:
            raise InputError(
                f"The phase {gas.name!r} has no reactions. Give it reactions, in YAML with the "
                f"entry 'kinetics: gas'{self.alternatives()}."
            )
        if surfaces:
            logging.getLogger("codegen").warning(
                "%s has surface phases (%s), which are left out: surface reactions are not "
                "supported. Only the reactions in the phase %r are read.",
                *(self._label, surfaces, gas.name),
            )


def _contents(root: Node) -> str:
    parts = [part for part in ("elements", "species", "reactions") if root[part].children]
    return f"a collection of {' and '.join(parts)}" if parts else "some other YAML file"
