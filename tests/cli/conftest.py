from typing import NamedTuple

import pytest

from codegen.cli.app import run


class Ended(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def cli(*arguments):
        return Ended(run(list(map(str, arguments))), *capfd.readouterr())

    return cli


@pytest.fixture
def refused(cli):
    """Gives the one message of a command that ends with exit code 2."""

    def refused(*arguments):
        code, out, err = cli(*arguments)
        assert (code, out) == (2, "")
        assert err.count("Error: ") >= 1
        assert "Traceback" not in err
        return err.partition("Error: ")[2]

    return refused
