"""A program or a script that was written for the release keeps working."""

import pytest

import codegen
from tests.compatibility import surface
from tests.compatibility.files import recorded

# These failed their check in the release. Now they correct themselves, unless told not to.
NOW_CORRECTED = ("solve enzyme --set eps=2 --set c=0",)


@pytest.fixture(scope="module")
def names():
    return surface.python_names()


def test_every_name_is_still_there(names):
    assert not recorded("python").keys() - names.keys()


@pytest.mark.parametrize("name", [name for name, old in recorded("python").items() if old])
def test_every_call_still_means_the_same(names, name):
    """New parameters have defaults, and come after the old ones."""
    old, new = recorded("python")[name], names[name]
    by_place = [parameter for parameter in old if parameter.startswith("POSITIONAL")]
    assert new[: len(by_place)] == by_place
    assert set(old) <= set(new)
    assert all(" = " in added or added.startswith("VAR") for added in set(new) - set(old))


def test_errors_are_caught_as_before():
    assert issubclass(codegen.SolveError, codegen.CodegenError)
    assert issubclass(codegen.CheckWarning, UserWarning)
    with pytest.raises(ValueError):
        codegen.Problem("empty", -1.0, 1)
    with pytest.raises(KeyError):
        surface.enzyme["unknown"]


@pytest.mark.parametrize("command", recorded("commands"))
def test_commands_keep_their_flags(command):
    old, new = recorded("commands")[command], surface.commands()[command]
    assert {flag: new.get(flag) for flag in old} == old
    assert not [flag for flag in new.keys() - old.keys() if "required" in new[flag]]


@pytest.mark.parametrize("line", recorded("outcomes"))
def test_commands_keep_their_exit_codes_and_json_keys(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    uncorrected = " --accuracy none" if line in NOW_CORRECTED else ""
    old, new = recorded("outcomes")[line], surface.outcome(line + uncorrected)
    assert new["code"] == old["code"]
    assert not set(old["keys"]) - set(new["keys"])
