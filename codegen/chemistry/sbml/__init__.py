"""Problems from SBML files: document -> components -> dynamics -> events -> problem."""

from codegen.chemistry.sbml.importer import from_sbml

__all__ = ["from_sbml"]
