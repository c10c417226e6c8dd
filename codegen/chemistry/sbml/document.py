"""The libsbml document of a text, once it is known to be readable and supported."""

import re
from typing import Any

from codegen.chemistry.sbml.diagrams import without_diagrams
from codegen.chemistry.sbml.screening import screen
from codegen.support.errors import InputError, ToolError

_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
# Faults in annotations and notes, which do not touch the mathematics.
_HARMLESS = (range(10401, 10405), range(10801, 10806))


def import_libsbml() -> Any:
    try:
        import libsbml
    except ImportError:
        raise ToolError(
            "Reading SBML needs python-libsbml. Install it with: pip install 'sim-codegen[sbml]'"
        ) from None
    return libsbml


def parse(text: str) -> Any:
    """The SBMLDocument. Keep it for as long as its parts are in use, since it owns them."""
    libsbml = import_libsbml()
    # The text is decoded already, so whatever encoding it declares no longer holds.
    if declared := _DECLARATION.match(text):
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    text = '<?xml version="1.0" encoding="UTF-8"?>' + text
    screen(text)
    document = libsbml.readSBMLFromString(without_diagrams(text))
    for error in map(document.getError, range(document.getNumErrors())):
        serious = error.isError() or error.isFatal()
        if serious and not any(error.getErrorId() in codes for codes in _HARMLESS):
            # The general rule comes first, then a reference, then what is wrong in this file.
            lines = (line.strip() for line in error.getMessage().strip().splitlines())
            detail = [line for line in lines if not line.startswith("Reference:")] or [""]
            raise InputError(
                f"line {error.getLine()} is not valid SBML ({error.getShortMessage()}). "
                f"{detail[-1][:400]} Correct it, or export the model again."
            )
    if document.getModel() is None:
        raise InputError("there is no <model>. Export the model again.")
    _refuse_unsupported(document.getModel())
    return document


def _refuse_unsupported(model: Any) -> None:
    for constraint in model.getListOfConstraints():
        if constraint.isSetMath():
            raise InputError(
                f"SBML constraints are not supported, and there is one on line "
                f"{constraint.getLine()}. Remove it, and state it with problem.subject_to(...)."
            )
