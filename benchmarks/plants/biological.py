"""Fermenters, activated sludge and cell signalling: small, and hard for other reasons."""

import casadi as ca

from codegen import Problem


def hires() -> Problem:
    """A plant's response to light: HIRES of Hairer and Wanner, from the Bari test set.

    Added here: the light source of 0.0007 is a control that holds y6 at 0.1.
    """
    problem = Problem("hires", horizon=321.8122, intervals=40)
    starts = (1, 0, 0, 0, 0, 0, 0, 0.0057)
    y1, y2, y3, y4, y5, y6, y7, y8 = (
        problem.state(f"y{i + 1}", start, lower=0) for i, start in enumerate(starts)
    )
    light = problem.control("u", lower=0, upper=0.01)
    binding = problem.parameter("k", 280.0) * y6 * y8
    problem.ode(y1, -1.71 * y1 + 0.43 * y2 + 8.32 * y3 + light)
    problem.ode(y2, 1.71 * y1 - 8.75 * y2)
    problem.ode(y3, -10.03 * y3 + 0.43 * y4 + 0.035 * y5)
    problem.ode(y4, 8.32 * y2 + 1.71 * y3 - 1.12 * y4)
    problem.ode(y5, -1.745 * y5 + 0.43 * y6 + 0.43 * y7)
    problem.ode(y6, -binding + 0.69 * y4 + 1.71 * y5 - 0.43 * y6 + 0.69 * y7)
    problem.ode(y7, binding - 1.81 * y7)
    problem.ode(y8, -binding + 1.81 * y7)
    problem.minimize(running=(y6 - 0.1) ** 2 + 100 * light**2)
    return problem


def penicillin() -> Problem:
    """A fed batch of 132 hours: case I of Banga et al. (2005).

    Source: danielrherber/dt-qp-project, examples/.new/nonlin/batch-fermentor-penicillin/README.md.
    """
    problem = Problem("penicillin", horizon=132.0, intervals=40)
    X = problem.state("X", 1.5, lower=0, upper=40)
    P = problem.state("P", 0, lower=0, upper=50)
    S = problem.state("S", 0, lower=0, upper=25)
    V = problem.state("V", 7, lower=0, upper=10)
    feed = problem.control("u", lower=0, upper=50)
    growth = 0.11 * S / (0.006 * X + S)
    production = 0.0055 * S / (1e-4 + S * (1 + 10 * S))
    upkeep = 0.029 * X * S / (1e-4 + S)
    problem.ode(X, growth * X - feed * X / (500 * V))
    problem.ode(P, production * X - 0.01 * P - feed * P / (500 * V))
    problem.ode(S, -growth * X / 0.47 - production * X / 1.2 - upkeep + feed / V * (1 - S / 500))
    problem.ode(V, feed / 500)
    problem.minimize(final=-P * V)
    return problem


def park_ramirez() -> Problem:
    """The secreted protein of Park and Ramirez. The published optimum on a fine grid is -32.68.

    Source of the constants: csynbiosys/AMIGO2R2016b, Examples/Optimal_control_DO/PR_Bioreactor.
    The horizon and the bounds of the feed are as in Banga et al. (2005).
    """
    problem = Problem("park_ramirez", horizon=15.0, intervals=60)
    starts = {"PM": 0, "PT": 0, "X": 1, "S": 5, "V": 1}
    secreted, total, X, S, V = (problem.state(*item, lower=0) for item in starts.items())
    feed = problem.control("u", lower=0, upper=2)
    growth, dilution = 21.87 * S / ((S + 0.4) * (S + 62.5)), feed / V
    secretion = 4.75 * growth / (0.12 + growth)
    problem.ode(secreted, secretion * (total - secreted) - dilution * secreted)
    problem.ode(total, S * ca.exp(-5 * S) / (0.1 + S) * X - dilution * total)
    problem.ode(X, growth * X - dilution * X)
    problem.ode(S, -7.3 * growth * X + dilution * (20 - S))
    problem.ode(V, feed)
    problem.minimize(final=-secreted * V)
    return problem


def calcium() -> Problem:
    """An inhibitor, relaxed from on or off, stops the oscillation of calcium in a cell.

    Source: czeile/ampl_mintoc, calcium/calcium.mod and calcium.dat.
    """
    problem = Problem("calcium", horizon=22.0, intervals=100)
    starts, targets = (0.03966, 1.09799, 0.00142, 1.65431), (6.78677, 22.65836, 0.384306, 0.28977)
    states = [problem.state(f"x{i}", start, lower=0) for i, start in enumerate(starts)]
    protein, lipase, free, stored = states
    inhibitor = problem.control("w", lower=0, upper=1)

    release = 5.0 * lipase * free * stored / (stored + 2.67)
    uptake, leak = 4.85 * free / (free + 0.05), stored / 10
    pump = (1 - inhibitor) * 153 * free / (free + 0.16)
    pump += inhibitor * 153 * free / (1.3 * free + 0.16)
    by_lipase = 0.64 * protein * lipase / (protein + 0.19)
    by_calcium = 4.88 * protein * free / (protein + 1.18)
    problem.ode(protein, 0.09 + 2.30066 * protein - by_lipase - by_calcium)
    problem.ode(lipase, 2.08 * protein - 32.24 * lipase / (lipase + 29.09))
    problem.ode(free, release + 0.7 * lipase + 13.58 * protein - pump - uptake + leak)
    problem.ode(stored, -release + uptake - leak)
    distance = sum((state - target) ** 2 for state, target in zip(states, targets, strict=True))
    problem.minimize(running=distance + 100 * inhibitor / 22)
    return problem


def asm1() -> Problem:
    """A day's aeration, as in Chachuat et al. (2001), of one tank with an ideal settler.

    The model is ASM1 (Henze, 1987). The kinetics are BSM1's, from fau-evt/bsm2-python,
    src/bsm2_python/bsm2/init/asm1init_bsm1.py, and so is the influent (not checked against the
    source).
    """
    problem = Problem("asm1", horizon=1.0, intervals=48)
    starts_and_feeds = {
        "SS": (0.889, 69.5),
        "XS": (49.3, 202.32),
        "XH": (2559, 28.17),
        "XA": (149.8, 0),
        "XP": (452.2, 0),
        "SO": (0.491, 0),
        "SNO": (10.4, 0),
        "SNH": (1.73, 31.56),
        "SND": (0.688, 6.95),
        "XND": (3.53, 10.59),
    }
    SS, XS, XH, XA, _, SO, SNO, SNH, SND, XND = (
        problem.state(name, start, lower=0) for name, (start, _) in starts_and_feeds.items()
    )
    aeration = problem.control("KLa", lower=0, upper=360)
    load = problem.parameter("load", 1.0)

    aerobic, anoxic = SO / (0.2 + SO), 0.2 / (0.2 + SO) * SNO / (0.5 + SNO)
    potential = 4 * SS / (10 + SS) * XH
    on_oxygen, on_nitrate = potential * aerobic, 0.8 * potential * anoxic
    growth = on_oxygen + on_nitrate
    nitrifying = 0.5 * SNH / (1 + SNH) * SO / (0.4 + SO) * XA
    decay, ammonifying = 0.3 * XH + 0.05 * XA, 0.05 * SND * XH
    hydrolysis = 3 * XH / (0.1 * XH + XS) * (aerobic + 0.8 * anoxic)
    rates = {
        "SS": -growth / 0.67 + hydrolysis * XS,
        "XS": 0.92 * decay - hydrolysis * XS,
        "XH": growth - 0.3 * XH,
        "XA": nitrifying - 0.05 * XA,
        "XP": 0.08 * decay,
        "SO": -0.33 / 0.67 * on_oxygen - 4.33 / 0.24 * nitrifying + aeration * (8 - SO),
        "SNO": -0.33 / (2.86 * 0.67) * on_nitrate + nitrifying / 0.24,
        "SNH": -0.08 * growth - (0.08 + 1 / 0.24) * nitrifying + ammonifying,
        "SND": -ammonifying + hydrolysis * XND,
        "XND": (0.08 - 0.08 * 0.06) * decay - hydrolysis * XND,
    }
    dilution = load * 18446 / 12000 * (1 + 0.3 * ca.sin(2 * ca.pi * problem.time))
    sludge_age = 15
    for name, (_, feed) in starts_and_feeds.items():
        removal = 1 / sludge_age if name.startswith("X") else dilution  # The settler keeps solids.
        problem.ode(name, rates[name] + dilution * feed - removal * problem[name])
    problem.subject_to(SNH <= 4, name="ammonia")
    problem.minimize(running=SNO + 2 * SNH + 0.05 * aeration + 1e-4 * aeration**2)
    return problem
