"""One build cache for the whole run, and warnings in generated C as errors."""

import os
import shutil
import tempfile

import pytest


def pytest_configure(config):
    """Workers and child processes inherit the environment. A cache that is named is used."""
    if not os.environ.get("CODEGEN_CACHE"):
        folder = os.environ["CODEGEN_CACHE"] = tempfile.mkdtemp(prefix="codegen-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    flags = os.environ.get("CFLAGS", "")
    if "-Werror" not in flags.split():
        os.environ["CFLAGS"] = f"{flags} -Werror"


@pytest.fixture(scope="session")
def need():
    """Gives the path of an optional tool. Without it a test skips, but in CI it fails."""

    def need(tool, present=True):
        path = shutil.which(tool)
        if not path or not present:
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {tool}")
        return path

    return need
