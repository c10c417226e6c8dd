"""Classic problems of optimal control."""

import casadi as ca

from benchmarks.suite.case import Case, Sampler
from codegen import Problem


def van_der_pol() -> Case:
    """Van der Pol's oscillator, with a saturated control and an active state bound."""
    problem = Problem("van_der_pol", horizon=10.0, intervals=50)
    x = problem.state("x", initial=1.0)
    v = problem.state("v", initial=0.0, lower=-0.25)
    u = problem.control("u", lower=-1, upper=1)
    mu = problem.parameter("mu", 1.0)
    problem.ode(x, v)
    problem.ode(v, mu * (1 - x**2) * v - x + u)
    problem.minimize(running=x**2 + v**2 + u**2)
    return Case(problem, Sampler({"x": (-1.0, 1.05), "v": (-0.2, 0.3)}, {"mu": (0.3, 2.0)}))


def rayleigh() -> Case:
    """The tunnel diode with a mixed constraint (Maurer and Augustin 2001)."""
    problem = Problem("rayleigh", horizon=4.5, intervals=60)
    x = problem.state("x", initial=-5.0)
    v = problem.state("v", initial=-5.0)
    u = problem.control("u")
    damping = problem.parameter("damping", 0.14)
    problem.ode(x, v)
    problem.ode(v, -x + v * (1.4 - damping * v**2) + 4 * u)
    problem.minimize(running=x**2 + u**2)
    problem.subject_to(u + x / 6 <= 0)
    return Case(problem, Sampler({"x": (-6, 2), "v": (-6, 2)}, {"damping": (0.08, 0.2)}))


def bryson_denham() -> Case:
    """A second-order state constraint and end equalities (Bryson, Denham and Dreyfus 1963)."""
    problem = Problem("bryson_denham", horizon=1.0, intervals=60)
    x = problem.state("x", initial=0.0)
    v = problem.state("v", initial=1.0)
    u = problem.control("u")
    wall = problem.parameter("wall", 1 / 9)
    problem.ode(x, v)
    problem.ode(v, u)
    problem.minimize(running=u**2 / 2)
    problem.subject_to(x <= wall)
    problem.subject_to([x == 0, v == -1], at="end")
    return Case(problem, Sampler({"x": (-0.1, 0.03), "v": (0.5, 1.5)}, {"wall": (0.06, 0.3)}))


def jacobson_lele() -> Case:
    """A state constraint that moves with time (Jacobson and Lele 1969)."""
    problem = Problem("jacobson_lele", horizon=1.0, intervals=50)
    x = problem.state("x", initial=0.0)
    v = problem.state("v", initial=-1.0)
    u = problem.control("u", lower=-20, upper=20)
    weight = problem.parameter("weight", 0.005)
    problem.ode(x, v)
    problem.ode(v, u - v)
    problem.minimize(running=x**2 + v**2 + weight * u**2)
    problem.subject_to(v <= 8 * (problem.time - 0.5) ** 2 - 0.5)
    return Case(problem, Sampler({"x": (-1, 1), "v": (-2, 1)}, {"weight": (1e-4, 0.1)}))


def minimum_time() -> Case:
    """Bang-bang: a mass comes to rest at the origin as soon as it can (Bushaw 1952)."""
    problem = Problem("minimum_time", horizon=3.0, intervals=40)
    end = problem.free_end_time(lower=0.1, upper=20)
    x = problem.state("x", initial=1.0)
    v = problem.state("v", initial=0.0)
    u = problem.control("u", lower=-1, upper=1)
    mass = problem.parameter("mass", 1.0)
    problem.ode(x, v)
    problem.ode(v, u / mass)
    problem.minimize(final=end)
    problem.subject_to([x == 0, v == 0], at="end")
    return Case(problem, Sampler({"x": (-3, 3), "v": (-1.5, 1.5)}, {"mass": (0.5, 2.0)}))


def goddard() -> Case:
    """Goddard's rocket as in COPS (Dolan, Moré and Munson): a singular arc, a free end time."""
    problem = Problem("goddard", horizon=0.2, intervals=50)
    problem.free_end_time(lower=0.05, upper=1)
    h = problem.state("h", initial=1.0, lower=1)
    v = problem.state("v", initial=0.0)
    m = problem.state("m", initial=1.0, lower=0.6)
    thrust = problem.control("thrust", lower=0, upper=3.5)
    drag = problem.parameter("drag", 310.0)
    problem.ode(h, v)
    problem.ode(v, (thrust - drag * v**2 * ca.exp(-500 * (h - 1))) / m - 1 / h**2)
    problem.ode(m, -2 * thrust)
    problem.minimize(final=-h)
    return Case(problem, Sampler({"v": (0, 0.02), "m": (0.8, 1.2)}, {"drag": (150, 500)}))


def zermelo() -> Case:
    """Zermelo's boat in a shear flow. Its heading is a unit vector: a nonlinear path equality."""
    problem = Problem("zermelo", horizon=2.0, intervals=40)
    x = problem.state("x", initial=0.0)
    y = problem.state("y", initial=0.0)
    east = problem.control("east", guess=1.0)
    north = problem.control("north", guess=0.0)
    shear = problem.parameter("shear", 1.0)
    problem.ode(x, east + shear * y)
    problem.ode(y, north)
    problem.minimize(final=-x)
    problem.subject_to(east**2 + north**2 == 1)
    problem.subject_to(y == 0, at="end")
    return Case(problem, Sampler({"x": (-1, 1), "y": (-1.2, 1.2)}, {"shear": (0.2, 1.9)}))


def pendulum() -> Case:
    """An unstable system with a nonconvex cost: a weak motor holds or swings a pendulum upright."""
    problem = Problem("pendulum", horizon=3.0, intervals=60)
    angle = problem.state("angle", initial=0.6)
    speed = problem.state("speed", initial=0.0, lower=-8, upper=8)
    torque = problem.control("torque", lower=-8, upper=8)
    gravity = problem.parameter("gravity", 9.81)
    problem.ode(angle, speed)
    problem.ode(speed, gravity * ca.sin(angle) - 0.1 * speed + torque)
    height_lost = 1 - ca.cos(angle)
    problem.minimize(
        running=10 * height_lost + 0.1 * speed**2 + 0.05 * torque**2, final=10 * height_lost
    )
    return Case(problem, Sampler({"angle": (-1.2, 1.2), "speed": (-1, 1)}, {"gravity": (5, 11)}))


def double_well() -> Case:
    """A cost with two valleys and a ridge between them, under a periodic force."""
    problem = Problem("double_well", horizon=4.0, intervals=40)
    x = problem.state("x", initial=0.2)
    v = problem.state("v", initial=0.0)
    u = problem.control("u", lower=-2, upper=2)
    force = problem.parameter("force", 0.5)
    problem.ode(x, v)
    problem.ode(v, u - 0.5 * v + force * ca.sin(3 * problem.time))
    problem.minimize(running=(x**2 - 1) ** 2 + 0.1 * u**2, final=v**2)
    return Case(problem, Sampler({"x": (-2, 2), "v": (-1, 1)}, {"force": (0, 1.5)}))
