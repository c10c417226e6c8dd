"""Rates of gas reactions, in kmol, m3 and seconds."""

import math
from collections import Counter
from typing import Any

import casadi as ca

from codegen.chemistry.gas.thermo import R, Thermo
from codegen.chemistry.rates import TRACE, mass_action
from codegen.support.errors import InputError

_FALLOFF_FORMS = ("Lindemann", "Troe", "SRI", "Tsang")
_LN10 = math.log(10)
_LEAST_CENTRE = 1e-300  # Cantera's floor under Troe's Fcent.
# Files switch a term off with a temperature beyond these, in K; its derivatives would overflow.
_COLDEST, _HOTTEST = 1e-3, 1e9


def production_rates(gas: Any, thermo: Thermo, concentrations: dict[str, ca.SX]) -> list[ca.SX]:
    """The net rate at which each species is formed."""
    reactions = gas.reactions()
    _refuse_unsupported(reactions)
    kinetics = _Kinetics(thermo, concentrations)
    production = {name: ca.SX(0) for name in concentrations}
    for reaction in reactions:
        changes = Counter(reaction.products)
        changes.subtract(reaction.reactants)
        rate = kinetics.net_rate(reaction, changes)
        for name, change in changes.items():
            production[name] = production[name] + change * rate
    return list(production.values())


def _refuse_unsupported(reactions: list[Any]) -> None:
    refused: dict[str, list[int]] = {}
    for i, reaction in enumerate(reactions):
        if reaction.rate.type != "Arrhenius" and reaction.rate.sub_type not in _FALLOFF_FORMS:
            refused.setdefault(reaction.rate.type, []).append(i)
    if refused:
        listed = "; ".join(
            f"{kind} ({len(places)} in all, first in reaction {places[0] + 1}, "
            f"{reactions[places[0]].equation})"
            for kind, places in refused.items()
        )
        raise InputError(
            f"The mechanism has rates of a type that is not supported: {listed}. Refit them as "
            "elementary, three-body or falloff reactions at your pressure."
        )


class _Kinetics:
    def __init__(self, thermo: Thermo, concentrations: dict[str, ca.SX]) -> None:
        self._thermo = thermo
        self._concentrations = concentrations
        self._potentials = dict(zip(concentrations, thermo.potentials, strict=True))
        self._total = sum(concentrations.values())
        self._mixtures: dict[tuple[Any, ...], ca.SX] = {}

    def net_rate(self, reaction: Any, changes: Counter[str]) -> ca.SX:
        law = reaction.rate
        limits = [law] if law.type == "Arrhenius" else [law.low_rate, law.high_rate]
        if any(limit.pre_exponential_factor == 0 for limit in limits):
            return ca.SX(0)
        logs = [self._log_constant(limit) for limit in limits]
        activated = law.type == "chemically-activated"
        log_forward = logs[0] if activated else logs[-1]
        rate = self._one_way(log_forward, reaction.reactants | reaction.orders)
        if reaction.reversible:
            # One exponential of the sum: kf and 1 / Kc on their own overflow in the cold.
            shift = sum(change * self._potentials[name] for name, change in changes.items())
            rate = rate - self._one_way(log_forward + shift, reaction.products)
        if law.type != "Arrhenius":
            colliders, log_ratio = self._colliders(reaction.third_body), logs[0] - logs[1]
            reduced = colliders * ca.exp(log_ratio)
            rate = rate * ((1 if activated else reduced) / (1 + reduced))
            if law.sub_type != "Lindemann":
                # The trace keeps the logarithm smooth where there is no collider.
                log_reduced = (ca.log(colliders**2 + TRACE**2) / 2 + log_ratio) / _LN10
                rate = rate * self._broadening(law, log_reduced)
        elif reaction.third_body is not None:
            rate = rate * self._colliders(reaction.third_body)
        return rate if limits[0].pre_exponential_factor > 0 else -rate

    def _log_constant(self, law: Any) -> ca.SX:
        return (
            math.log(abs(law.pre_exponential_factor))
            + law.temperature_exponent * self._thermo.log
            - law.activation_energy / R * self._thermo.inverse
        )

    def _one_way(self, log_constant: ca.SX, orders: dict[str, float]) -> ca.SX:
        factors = ((self._concentrations[name], order) for name, order in orders.items())
        return mass_action(ca.exp(log_constant), factors)

    def _colliders(self, third_body: Any) -> ca.SX:
        default, efficiencies = third_body.default_efficiency, third_body.efficiencies
        key = (default, *sorted(efficiencies.items()))
        if key not in self._mixtures:
            self._mixtures[key] = default * self._total + sum(
                (efficiency - default) * self._concentrations[name]
                for name, efficiency in efficiencies.items()
                if name in self._concentrations  # A phase may skip undeclared third bodies.
            )
        return self._mixtures[key]

    def _broadening(self, law: Any, log_reduced: ca.SX) -> ca.SX:
        """The factor F, from the decimal logarithm of the reduced pressure."""
        given = law.falloff_coeffs.tolist()
        if law.sub_type == "SRI":
            a, b, c, d, e = [*given, 1.0, 0.0][:5]
            base = a * ca.exp(-b * self._thermo.inverse) + self._decay(c)
            return d * ca.exp(ca.log(base) / (1 + log_reduced**2) + e * self._thermo.log)
        if law.sub_type == "Tsang":
            a, b = [*given, 0.0][:2]
            centre = a + b * self._thermo.temperature
        else:
            a, t3, t1, t2 = [*given, 0.0][:4]
            centre = (1 - a) * self._decay(t3) + a * self._decay(t1)
            if t2 and t2 < _HOTTEST:
                centre = centre + ca.exp(-t2 * self._thermo.inverse)
        log_centre = ca.if_else(centre > _LEAST_CENTRE, ca.log(centre), math.log(_LEAST_CENTRE))
        offset = log_reduced - 0.4 - 0.67 / _LN10 * log_centre
        # Troe's 1 / (1 + (offset / width)**2), without its pole where the width is zero.
        width_squared = (0.75 - 1.27 / _LN10 * log_centre - 0.14 * offset) ** 2
        return ca.exp(log_centre * width_squared / (width_squared + offset**2))

    def _decay(self, scale: float) -> ca.SX:
        return ca.SX(0) if 0 <= scale < _COLDEST else ca.exp(self._thermo.temperature / -scale)
