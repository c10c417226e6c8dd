"""Single stirred reactors under predictive control."""

import casadi as ca
import numpy as np
from scipy.optimize import brentq

from codegen import Problem, Reactor, arrhenius

_WATER, _CARBONIC, _BICARBONATE = 1e-14, 10**-6.35, 10**-10.25  # Dissociation constants.


def acados_cstr() -> Problem:
    """The exothermic tank of Pannocchia and Rawlings.

    Source of the model, the weights and the start: acados/acados, examples/acados_python/cstr.
    """
    problem = Problem("acados_cstr", horizon=4.0, intervals=16)
    steady = np.array([0.878, 324.5, 0.659])
    starts = steady * [0.05, 0.75, 0.5]
    c, T, h = (problem.state(name, start) for name, start in zip("cTh", starts, strict=True))
    coolant = problem.control("Tc", lower=285, upper=315)
    outflow = problem.control("F", lower=0.085, upper=0.115)
    inflow = problem.parameter("F0", 0.1)
    targets = [problem.parameter(f"{n}_ref", v) for n, v in zip("cTh", steady, strict=True)]
    coolant_target = problem.parameter("Tc_ref", 300)

    radius = 0.219
    area = np.pi * radius**2
    rate = 7.2e10 * ca.exp(-8750 / T) * c
    dilution = inflow / (area * (h + 1e-5))
    cooling = 2 * 54.94 / (radius * 239) * (coolant - T)
    problem.ode(c, dilution * (1 - c) - rate)
    problem.ode(T, dilution * (350 - T) + 5e4 / 239 * rate + cooling)
    problem.ode(h, (inflow - outflow) / area)

    error = ca.vertcat(c, T, h) - ca.vertcat(*targets)
    terminal = np.array(
        [
            [5.92981953e-01, -8.40033347e-04, -1.54536980e-02],
            [-8.40033347e-04, 7.75225208e-06, 2.30677411e-05],
            [-1.54536980e-02, 2.30677411e-05, 2.59450075],
        ]
    )
    efforts = ((coolant - coolant_target) / 300) ** 2, ((outflow - 0.1) / 0.1) ** 2
    running = 0.5 * (ca.sumsqr(error / steady) + efforts[0] + efforts[1])
    problem.minimize(running=running, final=0.5 * error.T @ terminal @ error)
    return problem


def industrial_poly() -> Problem:
    """A semi-batch polymerisation with a jacket and an external cooler, in its nominal scenario.

    Source: do-mpc/do-mpc, examples/industrial_poly. Its sum over the stages is here an integral
    over the sampling time, and its penalty on moves acts on scaled inputs.
    """
    period = 50 / 3600
    problem = Problem("industrial_poly", horizon=20 * period, intervals=20)
    water = problem.state("m_W", 1e4, lower=0)
    monomer = problem.state("m_A", 853, lower=0)
    polymer = problem.state("m_P", 26.5, lower=26)
    T = problem.state("T_R", 363.15, lower=361.15)
    T_steel = problem.state("T_S", 363.15, lower=298, upper=400)
    T_jacket = problem.state("Tout_M", 363.15, lower=298, upper=400)
    T_cooler = problem.state("T_EK", 308.15, lower=288, upper=400)
    T_coolant = problem.state("Tout_AWT", 308.15, lower=288, upper=400)
    fed = problem.state("accum", 300, lower=0, upper=30000)
    T_adiabatic = problem.state("T_adiab", 853 * 950 / (10879.5 * 5) + 363.15, upper=382.15)
    feed = problem.control("m_dot_f", lower=0, upper=3e4, move_penalty=0.002 / 100**2)
    jacket_inlet = problem.control("T_in_M", lower=333.15, upper=373.15, move_penalty=0.004)
    coolant_inlet = problem.control("T_in_EK", lower=333.15, upper=373.15, move_penalty=0.002)
    heat, k0 = problem.parameter("dH", 950), problem.parameter("k0", 7)

    mass, conversion = water + monomer + polymer, polymer / (monomer + polymer)

    def constant(temperature: ca.SX) -> ca.SX:
        gel_effect = 4 * (1 - conversion) + 32 * conversion
        return k0 * ca.exp(-8500 / (8.314 * temperature)) * gel_effect

    in_vessel = constant(T) * monomer * (1 - 200 / mass)
    in_cooler = constant(T_cooler) * monomer * 200 / mass
    wall = 65 * (17280 * water + 3600 * monomer + 360 * polymer) / mass
    monomer_rate = 0.667 * feed - in_vessel - in_cooler
    circulated, exchanged = 1e5 * (T - T_cooler), 3.6e6 * (T_cooler - T_coolant)
    warming = 3 * feed * (298.15 - T) - wall * (T - T_steel) - circulated + heat * in_vessel
    warming /= 5 * mass
    jacket_heat = 3e5 * 4.2 * (jacket_inlet - T_jacket) + wall * (T_steel - T_jacket)
    latent = heat / (5 * mass) * monomer_rate - feed * monomer * heat / (5 * mass * mass)

    problem.ode(water, 0.333 * feed)
    problem.ode(monomer, monomer_rate)
    problem.ode(polymer, in_vessel + in_cooler)
    problem.ode(T, warming)
    problem.ode(T_steel, wall * (T - 2 * T_steel + T_jacket) / (0.47 * 39000))
    problem.ode(T_jacket, jacket_heat / (4.2 * 5000))
    problem.ode(T_cooler, (circulated - exchanged + in_cooler * heat) / 1000)
    problem.ode(T_coolant, (4.2e5 * (coolant_inlet - T_coolant) + exchanged) / 4200)
    problem.ode(fed, feed)
    problem.ode(T_adiabatic, latent + warming)
    problem.subject_to(T <= 365.15, penalty=1e4 / period, name="T_R max")
    problem.minimize(running=-polymer / period, final=-polymer)
    return problem


def mma() -> Problem:
    """A grade change from Mn = 25,000 to 20,000 at 352 K in the radical polymerisation of MMA.

    The model is that of Daoutidis, Soroush and Kravaris (1990), with the equations as in a public
    cstr5_dynamics_CT.m and the radicals as a state. The constants, which reproduce its steady
    state, are those of Silva-Beard and Flores-Tlacuahuac (1999; not checked against the source).
    """
    problem = Problem("mma", horizon=1.0, intervals=30)
    monomer = problem.state("Cm", 5.9651, lower=0)
    initiator = problem.state("CI", 0.0249, lower=0)
    T = problem.state("T", 351.41, upper=360)
    chains = problem.state("D0", 0.0020, lower=0)
    polymer = problem.state("D1", 50.329, lower=0)
    T_jacket = problem.state("Tj", 332.99)
    radicals = problem.state("R", 2.4e-7, lower=0)
    dosing = problem.control("FI", lower=0, upper=0.01)
    water = problem.control("Fcw", lower=0.01, upper=1.0)
    feed, grade = problem.parameter("Cm_in", 6.4678), problem.parameter("Mn", 20000)

    growth = arrhenius(1.77e9, 1.8283e4, T)
    initiation = arrhenius(3.792e18, 1.2877e5, T)
    transfer = arrhenius(1.0067e15, 7.4478e4, T)
    coupling = arrhenius(3.8223e10, 2944.2, T)
    disproportionation = arrhenius(3.1457e11, 2944.2, T)
    dilution = 10
    consumed = (growth + transfer) * monomer * radicals
    ended = (coupling + disproportionation) * radicals * radicals
    dead = (0.5 * coupling + disproportionation) * radicals * radicals
    released = 57800 * growth * monomer * radicals / 1732

    problem.ode(monomer, -consumed + dilution * (feed - monomer))
    problem.ode(initiator, -initiation * initiator + 80 * dosing - dilution * initiator)
    problem.ode(radicals, 2 * 0.58 * initiation * initiator - ended - dilution * radicals)
    problem.ode(T, released - 1440 / 173.2 * (T - T_jacket) + dilution * (350 - T))
    problem.ode(chains, dead + transfer * monomer * radicals - dilution * chains)
    problem.ode(polymer, 100.12 * consumed - dilution * polymer)
    problem.ode(T_jacket, water * (293.2 - T_jacket) / 0.02 + 1440 / 84 * (T - T_jacket))
    effort = (dosing / 0.0032 - 1) ** 2 + (water / 0.1588 - 1) ** 2
    off_grade = (polymer / chains / grade - 1) ** 2
    problem.minimize(running=100 * off_grade + 0.01 * (T - 352) ** 2 + 0.01 * effort)
    return problem


def ph_kinetic() -> Problem:
    """The pH process of Henson and Seborg (1997), with its three equilibria as reactions.

    They are limited by diffusion, with Eigen's rate constants, so the optimum is that of the model
    with the equilibria as equations.
    """
    problem = Problem("ph_kinetic", horizon=300.0, intervals=20)
    level = problem.state("h", 14.0, lower=5, upper=30)
    base = problem.control("q3", lower=0, upper=30, move_penalty=0.1, previous=15.6)
    acid, buffer = problem.parameter("q1", 16.6), problem.parameter("q2", 0.55)
    set_point = problem.parameter("sp", 9.0)

    start, area = _carbonate_solution(-4.32e-4, 5.28e-4), 207
    tank = Reactor(problem, start)
    tank.reaction("H+ + OH- <=> 0", 1.4e11, 1.4e11 * _WATER)
    tank.reaction("H+ + HCO3- <=> H2CO3", 4.7e10, 4.7e10 * _CARBONIC)
    tank.reaction("H+ + CO3-- <=> HCO3-", 5e10, 5e10 * _BICARBONATE)
    feeds = [
        (acid, _carbonate_solution(3e-3, 0)),
        (buffer, _carbonate_solution(-0.03, 0.03)),
        (base, _carbonate_solution(-3.05e-3, 5e-5)),
    ]
    for name in start:
        mixing = sum(flow * (content[name] - problem[name]) for flow, content in feeds)
        problem.add_rate(name, mixing / (area * level))
    problem.ode(level, (acid + buffer + base - 4.5860777 * (level + 11.5) ** 0.607) / area)
    problem.minimize(running=(-ca.log10(problem["H+"]) - set_point) ** 2 / 15)
    return problem


def _carbonate_solution(charge: float, carbon: float) -> dict[str, float]:
    """The concentrations at equilibrium, from the two reaction invariants."""

    def at(pH: float) -> dict[str, float]:
        H = 10**-pH
        total = H * H + _CARBONIC * H + _CARBONIC * _BICARBONATE
        return {
            "H+": H,
            "OH-": _WATER / H,
            "H2CO3": carbon * H * H / total,
            "HCO3-": carbon * _CARBONIC * H / total,
            "CO3--": carbon * _CARBONIC * _BICARBONATE / total,
        }

    def excess(pH: float) -> float:
        ions = at(pH)
        return ions["H+"] - ions["OH-"] - ions["HCO3-"] - 2 * ions["CO3--"] - charge

    return at(brentq(excess, 0, 14, xtol=1e-14))
