import pytest

from tests.generated.tools import AWKWARD, generate


@pytest.fixture(scope="session")
def enzyme(tmp_path_factory):
    """The default build, moved to a path with a space."""
    folder = tmp_path_factory.mktemp("enzyme")
    generate("enzyme", folder / "first place")
    return (folder / "first place").rename(folder / "moved to here")


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    generate(AWKWARD, folder)
    return folder
