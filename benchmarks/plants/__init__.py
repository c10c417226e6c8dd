"""Plant models of 3 to 200 states. Most of them do not reduce."""

from functools import partial

from benchmarks.plants import biological, cracking, digester, staged, stirred
from benchmarks.plants.plant import Plant


def _collocation(elements: int) -> str:
    return f"IPOPT on Radau collocation, with {elements} element(s) an interval"


def _there_and_back(rest: float, other: float) -> list[float]:
    return [rest] * 33 + [other] * 33 + [rest] * 34


_CSTR_SET_POINTS = {
    "c_ref": _there_and_back(0.878, 0.7),
    "T_ref": _there_and_back(324.5, 337),
    "h_ref": _there_and_back(0.659, 0.75),
    "Tc_ref": _there_and_back(300, 305),
}
_PH_SET_POINTS = {"sp": [9] * 20 + [6] * 20 + [7] * 20 + [4] * 20}

PLANTS: dict[str, Plant] = {
    "acados_cstr": Plant(
        stirred.acados_cstr,
        0.27102195,
        f"{_collocation(3)}, from Tc = 290 and F = 0.09; other guesses end at 0.76 to 0.88",
        {"steps": 100, "parameters": _CSTR_SET_POINTS},
    ),
    "industrial_poly": Plant(stirred.industrial_poly, -18469.448, _collocation(6), {"steps": 100}),
    "mma": Plant(stirred.mma, 0.31315964, _collocation(6), {"steps": 60}),
    "ph_kinetic": Plant(
        stirred.ph_kinetic,
        6.397278,
        "IPOPT on Radau collocation of the model with the equilibria as equations",
        {"steps": 80, "parameters": _PH_SET_POINTS},
    ),
    "hires": Plant(biological.hires, 33.057202, _collocation(12)),
    "penicillin": Plant(
        biological.penicillin,
        -87.9,
        "the literature's -87.9 to -88.0, not checked against the source; "
        "IPOPT on collocation gave -87.824",
    ),
    "park_ramirez": Plant(biological.park_ramirez, -32.661603, _collocation(3)),
    "calcium": Plant(
        biological.calcium,
        1596.6619,
        "published for explicit Euler on 100 intervals (Sager2022/fig9_calcium_csv_export.csv); "
        "IPOPT on collocation ends in another valley, at 4221",
    ),
    "asm1": Plant(
        biological.asm1,
        14.1793,
        "an upper bound that is not independent: the replay of our own solver with 8 Radau steps "
        "forced; IPOPT did not converge",
        {"steps": 48},
    ),
    "adm1_dae": Plant(
        digester.adm1,
        1.0121975,
        f"{_collocation(3)}; finer ones, replayed, settle at 1.0122952",
        {"steps": 20},
    ),
    "distill": Plant(staged.distill, 28.532953, _collocation(1), {"steps": 20}),
    "adsorption": Plant(staged.adsorption, -1.7111381, _collocation(2)),
    "tubular": Plant(staged.tubular, 2.8462775, _collocation(1)),
    "tubular200": Plant(partial(staged.tubular, 100), 2.8335819, _collocation(1)),
    "tank_train": Plant(staged.tank_train, 1.10340905, f"the replay of {_collocation(4)}"),
    "ethane_cracking": Plant(
        cracking.ethane_cracking,
        None,
        "none; a mechanism of 28 species gives -0.849",
        needs="cantera",
    ),
}
