"""Standard-state properties of ideal-gas species as expressions in the temperature."""

import math
from typing import Any

import casadi as ca

from codegen.chemistry.rates import GAS_CONSTANT
from codegen.support.errors import InputError

R = 1000 * GAS_CONSTANT  # Cantera counts in kmol.

# The temperature at which a range starts, and its coefficients in the NASA9 form.
Range = tuple[float, list[float]]


class Thermo:
    """Each list has one dimensionless entry for each species of the phase."""

    def __init__(self, gas: Any, temperature: ca.SX) -> None:
        self.temperature = t = temperature
        self.log = log = ca.log(t)
        self.inverse = inverse = 1 / t
        self._species = [_ranges(species) for species in gas.species()]
        starts = {start for ranges in self._species for start, _ in ranges[1:]}
        self._reached = {start: t >= start for start in starts}
        t2, inverse2 = t * t, inverse * inverse
        t3, t4 = t2 * t, t2 * t2
        enthalpy = [-inverse2, log * inverse, 1, t / 2, t2 / 3, t3 / 4, t4 / 5, inverse, 0]
        entropy = [-inverse2 / 2, -inverse, log, t, t2 / 2, t3 / 3, t4 / 4, 0, 1]
        self.heat_capacities = self._fits([inverse2, inverse, 1, t, t2, t3, t4, 0, 0])  # cp / R
        self.enthalpies = self._fits(enthalpy)  # h / RT
        gibbs = self._fits([h - s for h, s in zip(enthalpy, entropy, strict=True)])
        # mu / RT at 1 kmol/m3, so that the sum over a reaction is -log Kc.
        shift = log + math.log(R / gas.reference_pressure)
        self.potentials = [energy + shift for energy in gibbs]

    def _fits(self, basis: list[Any]) -> list[ca.SX]:
        fits = []
        for ranges in self._species:
            pieces = [
                sum((a * term for a, term in zip(row, basis, strict=True) if a), ca.SX(0))
                for _, row in ranges
            ]
            fit = pieces[0]
            for (start, _), piece in zip(ranges[1:], pieces[1:], strict=True):
                fit = ca.if_else(self._reached[start], piece, fit)
            fits.append(fit)
        return fits


def _ranges(species: Any) -> list[Range]:
    model = species.input_data["thermo"]["model"]
    if model == "NASA7":
        middle, *a = species.thermo.coeffs.tolist()
        low, high = [0.0, 0.0, *a[7:]], [0.0, 0.0, *a[:7]]
        # Here the lower range includes the joint; in NASA9 the upper one does.
        return [(0.0, low)] if low == high else [(0.0, low), (math.nextafter(middle, 1e99), high)]
    if model == "NASA9":
        return [(row[0], row[2:]) for row in species.thermo.coeffs[1:].reshape(-1, 11).tolist()]
    if model == "constant-cp":
        t0, h0, s0, cp = species.thermo.coeffs.tolist()
        offsets = [(h0 - cp * t0) / R, (s0 - cp * math.log(t0)) / R]
        return [(0.0, [0.0, 0.0, cp / R, 0.0, 0.0, 0.0, 0.0, *offsets])]
    raise InputError(
        f"The species {species.name!r} uses the thermodynamic model {model!r}, which is not "
        "supported. Give its data as NASA7, NASA9 or constant-cp."
    )
