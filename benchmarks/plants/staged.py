"""Columns, tubes and trains: many states, each coupled to its neighbours alone."""

import casadi as ca

from codegen import Problem

_TRAY_FRACTIONS = (
    *(0.935419416, 0.900525537, 0.862296451, 0.821699403, 0.779990796, 0.738571686, 0.698804909),
    *(0.661842534, 0.628507776, 0.5992527, 0.57418568, 0.553144227, 0.535784544, 0.52166551),
    *(0.510314951, 0.501275092, 0.494128917, 0.48544992, 0.474202481, 0.459803499, 0.441642973),
    *(0.419191098, 0.392055492, 0.360245926, 0.32407993, 0.284676816, 0.243209213, 0.201815683),
    *(0.16177269, 0.12514971, 0.092458326, 0.064583177),
)
_CELLS, _BED_CELLS, _TANKS = 30, 25, 70  # The sizes that go by the plain names.


def distill() -> Problem:
    """Hahn and Edgar's binary column of 32 trays, with the vapour fractions as algebraic variables.

    Source: Pyomo/pyomo, examples/dae/ (distill_DAE.py, distill.dat and run_distill.py).
    """
    problem = Problem("distill", horizon=50.0, intervals=50)
    x = [problem.state(f"x{i + 1}", start) for i, start in enumerate(_TRAY_FRACTIONS)]
    y = [problem.algebraic(f"y{i + 1}", 0.5) for i in range(len(x))]
    reflux_ratio = problem.control("rr", lower=1, upper=5)
    x_feed = problem.parameter("x_feed", 0.5)

    feed_tray, feed, distillate = 16, 0.4, 0.2
    rectifying = distillate * reflux_ratio
    vapour, stripping = rectifying + distillate, rectifying + feed
    for liquid, gas in zip(x, y, strict=True):
        problem.equation(gas == 1.6 * liquid / (1 + 0.6 * liquid))
    problem.ode(x[0], vapour * (y[1] - x[0]) / 0.5)
    for i in range(1, len(x) - 1):
        arriving = (rectifying if i <= feed_tray else stripping) * x[i - 1]
        leaving = (rectifying if i < feed_tray else stripping) * x[i]
        fed = feed * x_feed if i == feed_tray else 0
        problem.ode(x[i], (arriving - leaving - vapour * (y[i] - y[i + 1]) + fed) / 0.25)
    problem.ode(x[-1], stripping * x[-2] - (feed - distillate) * x[-1] - vapour * y[-1])
    problem.minimize(running=1000 * (y[0] - 0.895814) ** 2 + (reflux_ratio - 2) ** 2)
    return problem


def tubular(cells: int = _CELLS) -> Problem:
    """The start-up of a jacketed tubular reactor with dispersion. Each cell has two states.

    The equations are those of MatMol's TDFR example (Logist, Smets, Vande Wouwer and Van Impe,
    2005), and the constants those of Logist's papers (not checked against the source). The cost
    is added here.
    """
    problem = Problem(_name("tubular", cells, _CELLS), horizon=20.0, intervals=20)
    velocity, dispersion, span = 0.1, 0.01, 60 / 340  # Temperatures are relative to 340 K.
    conversion = [problem.state(f"c{i}", 0.0) for i in range(cells)]
    T = [problem.state(f"T{i}", 0.0, upper=span) for i in range(cells)]
    jackets = [problem.control(f"Tj{j}", lower=-span, upper=span) for j in range(2)]

    def flux(z: list[ca.SX], i: int) -> ca.SX:
        """Out of cell i and into the next."""
        back = 0 if i == cells - 1 else dispersion * cells * (z[i + 1] - z[i])
        return velocity * z[i] - back

    def transport(z: list[ca.SX], i: int) -> ca.SX:
        return cells * ((flux(z, i - 1) if i else 0) - flux(z, i))

    for i in range(cells):
        rate = 0.0582 * (1 - conversion[i]) * ca.exp(16.659 * T[i] / (1 + T[i]))
        jacket = jackets[2 * i // cells]
        problem.ode(conversion[i], transport(conversion, i) + rate)
        problem.ode(T[i], transport(T, i) + 0.25 * rate + 0.2 * (jacket - T[i]))
    effort = jackets[0] ** 2 + jackets[1] ** 2
    problem.minimize(running=(1 - conversion[-1]) ** 2 + 5 * T[-1] ** 2 + 0.1 * effort)
    return problem


def adsorption(cells: int = _BED_CELLS) -> Problem:
    """A Langmuir column with fast uptake by a linear driving force. Each cell has two states.

    It is Guiochon's transport-dispersive model. The numbers are made up here, and so is the cost:
    load the bed, and lose little.
    """
    problem = Problem(_name("adsorption", cells, _BED_CELLS), horizon=6.0, intervals=24)
    fluid = [problem.state(f"c{i}", 0.0) for i in range(cells)]
    bound = [problem.state(f"q{i}", 0.0) for i in range(cells)]
    inlet = problem.control("c_in", lower=0, upper=2)
    k = problem.parameter("k", 2000.0)
    for upstream, c, q in zip([inlet, *fluid], fluid, bound, strict=False):
        uptake = k * (3 * c / (1 + 0.5 * c) - q)
        problem.ode(q, uptake)
        problem.ode(c, cells * (upstream - c) - 1.5 * uptake)
    problem.minimize(running=2 * fluid[-1] ** 2 + 0.1 * inlet**2, final=-sum(bound) / cells)
    return problem


def tank_train(tanks: int = _TANKS) -> Problem:
    """Stirred tanks in series with A <=> B, which is fast, and 2 B -> C. Each has two states.

    The feed of A brings the outlet's B to a target. The residence time of the whole train is 1,
    and the numbers are made up here.
    """
    problem = Problem(_name("tank_train", tanks, _TANKS), horizon=3.0, intervals=30)
    A = [problem.state(f"A{i}", 0.1) for i in range(tanks)]
    B = [problem.state(f"B{i}", 0.2) for i in range(tanks)]
    feed = problem.control("feed", lower=0, upper=2)
    k_fast, k_slow = problem.parameter("k_fast", 1e5), problem.parameter("k_slow", 0.5)
    target = problem.parameter("target", 0.5)
    for a_in, b_in, a, b in zip([feed, *A], [0, *B], A, B, strict=False):
        exchange = k_fast * (2 * a - b)
        problem.ode(a, tanks * (a_in - a) - exchange)
        problem.ode(b, tanks * (b_in - b) + exchange - 2 * k_slow * b**2)
    problem.minimize(running=10 * (B[-1] - target) ** 2 + 0.1 * feed**2)
    return problem


def _name(kind: str, units: int, usual: int) -> str:
    """An unusual size is named by its number of states."""
    return kind if units == usual else f"{kind}{2 * units}"
