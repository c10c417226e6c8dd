import numpy as np
import pytest

import codegen
from benchmarks import closed_loop
from benchmarks.peers.acados import Controller, Sqp
from benchmarks.peers.yardstick import Yardstick
from codegen.problems.enzyme import problem as enzyme


def test_both_timed_controllers_run_the_same_loop():
    model, solver = enzyme.freeze(), codegen.build(enzyme)
    peer = Controller(Yardstick(model).scaled, Sqp(guess=(1.0,)), 1e-6)
    steppers = closed_loop.start_embedded(model, solver), closed_loop.start_acados(peer)
    converged = codegen.closed_loop(enzyme, solver, model.intervals)
    for step in steppers:
        run = closed_loop.control(model, step, 0.0)
        assert run.failures == 0 and run.cost == pytest.approx(converged.objective, rel=1e-4)
        # The feedback phase alone must see the new measurement.
        sample = step(5.0, 0.8 * run.measured[-1][1])
        expected = solver.solve({"s": 0.8 * run.measured[-1][1][0]})["u"][0]
        assert np.abs(sample.controls - expected) < 0.2 * abs(converged["u"][-1] - expected)
        assert sample.seconds[0] > sample.seconds[1] > 0
