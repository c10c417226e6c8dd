"""An anaerobic digester: ADM1 as in BSM2 (Rosen and Jeppsson, 2006).

Source of the numbers: CaptainFerMag/PyADM1, src/PyADM1.py. Added here: the feed flow follows a
demand for methane 20 % above the steady state, under a limit on acetate.
"""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from codegen import Problem

Amounts = Mapping[str, ca.SX]
Process = tuple[ca.SX, dict[str, float]]  # Its rate and its stoichiometry.

_STARTS_AND_FEEDS = {
    "su": (0.0119548, 0.01),
    "aa": (0.0053147, 0.001),
    "fa": (0.0986214, 0.001),
    "va": (0.0116250, 0.001),
    "bu": (0.0132507, 0.001),
    "pro": (0.0157837, 0.001),
    "ac": (0.1976297, 0.001),
    "h2": (2.359451e-7, 1e-8),
    "ch4": (0.0550888, 1e-5),
    "IC": (0.1526779, 0.04),
    "IN": (0.1302298, 0.01),
    "I": (0.3286977, 0.02),
    "Xc": (0.3086977, 2),
    "Xch": (0.0279472, 5),
    "Xpr": (0.1025741, 20),
    "Xli": (0.0294830, 5),
    "Xsu": (0.4201660, 0),
    "Xaa": (1.1791718, 0.01),
    "Xfa": (0.2430353, 0.01),
    "Xc4": (0.4319211, 0.01),
    "Xpro": (0.1373059, 0.01),
    "Xac": (0.7605627, 0.01),
    "Xh2": (0.3170230, 0.01),
    "XI": (25.6173953, 25),
    "cat": (0.04, 0.04),
    "an": (0.02, 0.02),
}
_GAS_STARTS = {"h2": 1.024104e-5, "ch4": 1.6256072, "co2": 0.0141505}
_ION_STARTS = {"va": 0.0115962, "bu": 0.0132208, "pro": 0.0157428, "ac": 0.1972412}
_ION_STARTS |= {"IC": 0.1427775, "IN": 0.0040909}
_LOADED = ("Xc", "Xch", "Xpr", "Xli")  # The parts of the feed that the load multiplies.
_BIOMASS = ("Xsu", "Xaa", "Xfa", "Xc4", "Xpro", "Xac", "Xh2")
_CARBON = {"Xc": 0.02786, "I": 0.03, "Xch": 0.0313, "Xpr": 0.03, "Xli": 0.022, "XI": 0.03}
_CARBON |= {"su": 0.0313, "aa": 0.03, "fa": 0.0217, "bu": 0.025, "pro": 0.0268, "ac": 0.0313}
_CARBON |= {"va": 0.024, "ch4": 0.0156} | dict.fromkeys(_BIOMASS, 0.0313)
_NITROGEN = {"Xc": 0.0376 / 14, "I": 0.06 / 14, "XI": 0.06 / 14, "aa": 0.007, "Xpr": 0.007}
_NITROGEN |= dict.fromkeys(_BIOMASS, 0.08 / 14)

_LIQUID_VOLUME, _GAS_VOLUME = 3400, 300  # m3
_RT = 0.083145 * 308.15  # bar m3 / kmol
_WARMER = (1 / 298.15 - 1 / 308.15) / 8.3145  # Van 't Hoff's factor from 25 to 35 °C.
_WATER = 1e-14 * np.exp(55900 * _WARMER)
_ACIDITY = {"va": 10**-4.86, "bu": 10**-4.82, "pro": 10**-4.88, "ac": 10**-4.76}
_ACIDITY |= {"IC": 10**-6.35 * np.exp(7646 * _WARMER), "IN": 10**-9.25 * np.exp(51965 * _WARMER)}
_HENRY = {
    "h2": 16 * 7.8e-4 * np.exp(-4180 * _WARMER),
    "ch4": 64 * 0.0014 * np.exp(-14240 * _WARMER),
    "co2": 0.035 * np.exp(-19410 * _WARMER),
}


def adm1(*, dae: bool = True) -> Problem:
    """With `dae`, the charge balance gives H+. Without it, six ions are very fast states."""
    problem = Problem("adm1_dae" if dae else "adm1_ode", horizon=10.0, intervals=20)
    s = {n: problem.state(n, start, lower=0) for n, (start, _) in _STARTS_AND_FEEDS.items()}
    gas = {n: problem.state(f"gas_{n}", start, lower=0) for n, start in _GAS_STARTS.items()}
    flow = problem.control("q", lower=50, upper=400)
    load, demand = problem.parameter("load", 1.0), problem.parameter("demand", 2050.0)
    H, bases = (_acids_at_equilibrium if dae else _acids_as_states)(problem, s)

    for name, (_, feed) in _STARTS_AND_FEEDS.items():
        fed = load * feed if name in _LOADED else feed
        problem.ode(name, flow / _LIQUID_VOLUME * (fed - s[name]))
    for rate, changes in _processes(s, H, bases["IN"]):
        balances = {
            pool: -sum(content.get(name, 0) * change for name, change in changes.items())
            for pool, content in (("IC", _CARBON), ("IN", _NITROGEN))
        }
        for name, change in (changes | balances).items():
            problem.add_rate(name, change * rate)

    pressures = {"h2": gas["h2"] * _RT / 16, "ch4": gas["ch4"] * _RT / 64, "co2": gas["co2"] * _RT}
    total = sum(pressures.values()) + 0.0313 * np.exp(5290 * 8.3145 * _WARMER)  # With the steam.
    vented = 5e4 * (total - 1.013)
    dissolved = {"h2": s["h2"], "ch4": s["ch4"], "co2": s["IC"] - bases["IC"]}
    for name, pool in zip(gas, ("h2", "ch4", "IC"), strict=True):
        transfer = 200 * (dissolved[name] - _HENRY[name] * pressures[name])
        problem.add_rate(pool, -transfer)
        problem.ode(gas[name], (_LIQUID_VOLUME * transfer - vented * gas[name]) / _GAS_VOLUME)

    problem.subject_to(s["ac"] <= 0.5, name="acetate")
    methane = vented * pressures["ch4"] / total
    problem.minimize(running=100 * (methane / demand - 1) ** 2 + (flow / 170 - 1) ** 2)
    return problem


def _acids_at_equilibrium(problem: Problem, s: Amounts) -> tuple[ca.SX, Amounts]:
    """H+ and the conjugate bases."""
    H = problem.algebraic("H", 3.4e-8, lower=0)
    bases = {name: K * s[name] / (K + H) for name, K in _ACIDITY.items()}
    problem.equation(_charge(s, bases) + H - _WATER / H == 0)
    return H, bases


def _acids_as_states(problem: Problem, s: Amounts) -> tuple[ca.SX, Amounts]:
    bases = {n: problem.state(f"{n}_ion", start, lower=0) for n, start in _ION_STARTS.items()}
    charge = _charge(s, bases)
    H = -charge / 2 + ca.sqrt(charge**2 + 4 * _WATER) / 2
    for name, K in _ACIDITY.items():
        problem.ode(bases[name], -1e10 * (bases[name] * (K + H) - K * s[name]))
    return H, bases


def _charge(s: Amounts, bases: Amounts) -> ca.SX:
    """Of all ions but those of water. The acids are measured by their oxygen demand."""
    charge = s["cat"] + s["IN"] - bases["IN"] - bases["IC"]
    for name, demand in (("ac", 64), ("pro", 112), ("bu", 160), ("va", 208)):
        charge -= bases[name] / demand
    return charge - s["an"]


def _processes(s: Amounts, H: ca.SX, ammonia: ca.SX) -> list[Process]:
    """Disintegration, hydrolysis, uptake and decay, without their carbon and nitrogen balances."""

    def viable(low_pH: float, high_pH: float) -> ca.SX:
        acidic = (H / 10 ** (-(low_pH + high_pH) / 2)) ** (3 / (high_pH - low_pH))
        return s["IN"] / (s["IN"] + 1e-4) / (1 + acidic)

    def uptake(
        food: str, eater: str, most: float, half: float, gain: float, factor: ca.SX, **made: float
    ) -> Process:
        rate = most * s[food] / (half + s[food]) * s[eater] * factor
        return rate, {food: -1, eater: gain} | {n: (1 - gain) * part for n, part in made.items()}

    common = viable(4, 5.5)
    fatty, c4, propionic = (common * (K / (K + s["h2"])) for K in (5e-6, 1e-5, 3.5e-6))
    c4 /= s["va"] + s["bu"] + 1e-6  # The two compete.
    return [
        (0.5 * s["Xc"], {"Xc": -1, "I": 0.1, "XI": 0.2, "Xch": 0.2, "Xpr": 0.2, "Xli": 0.3}),
        (10 * s["Xch"], {"Xch": -1, "su": 1}),
        (10 * s["Xpr"], {"Xpr": -1, "aa": 1}),
        (10 * s["Xli"], {"Xli": -1, "su": 0.05, "fa": 0.95}),
        uptake("su", "Xsu", 30, 0.5, 0.1, common, h2=0.19, bu=0.13, pro=0.27, ac=0.41),
        uptake("aa", "Xaa", 50, 0.3, 0.08, common, h2=0.06, va=0.23, bu=0.26, pro=0.05, ac=0.4),
        uptake("fa", "Xfa", 6, 0.4, 0.06, fatty, h2=0.3, ac=0.7),
        uptake("va", "Xc4", 20, 0.2, 0.06, c4 * s["va"], h2=0.15, pro=0.54, ac=0.31),
        uptake("bu", "Xc4", 20, 0.2, 0.06, c4 * s["bu"], h2=0.2, ac=0.8),
        uptake("pro", "Xpro", 13, 0.1, 0.04, propionic, h2=0.43, ac=0.57),
        uptake("ac", "Xac", 8, 0.15, 0.05, viable(6, 7) / (1 + ammonia / 0.0018), ch4=1),
        uptake("h2", "Xh2", 35, 7e-6, 0.06, viable(5, 6), ch4=1),
        *((0.02 * s[name], {name: -1.0, "Xc": 1.0}) for name in _BIOMASS),
    ]
