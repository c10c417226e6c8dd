"""Entries are whole or absent."""

import os
import signal

import casadi as ca
import pytest

from codegen.toolchain import cache


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CODEGEN_CACHE", str(tmp_path))


def store(entry, text):
    with cache.staging() as staging:
        cache.write_files(staging / "new", {"lib/solver.so": text.encode()})
        cache.commit(staging / "new", entry, {"text": text})


def test_keys_are_exact():
    assert cache.entry("a", 1e-21) == cache.entry("a", 1e-21) != cache.entry("a", 2e-21)
    assert cache.entry("ab", "c") != cache.entry("a", "bc")


def test_the_first_of_two_builds_stays():
    entry = cache.entry("x")
    assert cache.read(entry) is None
    store(entry, "first")
    store(entry, "second")
    assert cache.read(entry) == {"text": "first"}
    assert list(cache.root().iterdir()) == [entry]


@pytest.mark.parametrize("path", ["lib/solver.so", "solver.json"])
def test_a_damaged_entry_is_built_again(path):
    entry = cache.entry("x")
    store(entry, "first")
    (entry / path).write_text("{")
    assert cache.read(entry) is None
    store(entry, "second")
    assert cache.read(entry) == {"text": "second"}


def test_only_long_abandoned_work_is_cleared_away():
    old, recent = cache.root() / "unfinished-old", cache.root() / "unfinished-recent"
    for folder in (old, recent):
        folder.mkdir(parents=True)
    os.utime(old, (0, 0))
    store(cache.entry("x"), "first")
    assert (old.exists(), recent.exists()) == (False, True)


def test_ctrl_c_inside_ipopt_is_not_taken_for_a_failed_solve(ctrl_c):
    """The timer counts processor time, so it fires inside the solve."""
    x = ca.SX.sym("x", 50)
    quiet = {"print_level": 0, "sb": "yes"}
    nlp = {"x": x, "f": ca.sum1(ca.sqrt(ca.fabs(x - 0.1)))}
    solver = ca.nlpsol("s", "ipopt", nlp, {"ipopt": quiet, "print_time": False})
    before = signal.signal(signal.SIGVTALRM, lambda *got: signal.getsignal(signal.SIGINT)(*got))
    try:
        with pytest.raises(KeyboardInterrupt), cache.staging():
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
            while signal.getitimer(signal.ITIMER_VIRTUAL)[0]:
                solver(x0=1)
    finally:
        signal.signal(signal.SIGVTALRM, before)
    assert list(cache.root().iterdir()) == []
