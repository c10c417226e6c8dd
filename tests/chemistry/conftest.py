import pytest

import codegen
from tests.chemistry.sbml_files import sbml


@pytest.fixture
def load(tmp_path):
    """Imports the SBML model of some parts, or of a whole text."""

    def load(*parts, encoding="utf-8", **attributes):
        text = parts[0] if isinstance(parts[0], str) else sbml(*parts, **attributes)
        path = tmp_path / "model.xml"
        path.write_bytes(text.encode(encoding))
        return codegen.from_sbml(path, horizon=2.0, intervals=2)

    return load
