"""Problems with sensors, and their plants as SciPy integrates them."""

import numpy as np
from scipy.integrate import solve_ivp

import codegen

PRESSURE = 32.84


def batch_rates(a, b, c):
    first, second = 0.5 * a - 0.05 * b * c, 0.2 * b**2 - 0.01 * c
    return [-first, first - 2 * second, first + second]


def batch_reactor():
    """After Haseltine and Rawlings (2005), where an extended Kalman filter ends below zero."""
    problem = codegen.Problem("batch", horizon=30.0, intervals=120)
    species = [
        problem.state(name, start, lower=0) for name, start in zip("ABC", (0, 0, 4), strict=True)
    ]
    for state, rate in zip(species, batch_rates(*species), strict=True):
        problem.ode(state, rate)
    problem.measurement("pressure", PRESSURE * sum(species), noise=0.25)
    return problem


def batch_estimator(**more):
    tuning = {"uncertainty": dict.fromkeys("ABC", 0.5), "drift": dict.fromkeys("ABC", 1e-3)}
    return codegen.build_estimator(batch_reactor(), **tuning | more)


def batch_truth(samples=121):
    times = 0.25 * np.arange(samples)
    span = (0, times[-1])
    return solve_ivp(
        lambda _, z: batch_rates(*z), span, [0.5, 0.05, 0], t_eval=times, rtol=1e-10, atol=1e-12
    ).y
