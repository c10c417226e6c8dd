import pytest

import codegen
from benchmarks.plants import PLANTS, digester, staged

# States, algebraic variables, controls and intervals.
SIZES = {
    "acados_cstr": (3, 0, 2, 16),
    "industrial_poly": (10, 0, 3, 20),
    "mma": (7, 0, 2, 30),
    "ph_kinetic": (6, 0, 1, 20),
    "hires": (8, 0, 1, 40),
    "penicillin": (4, 0, 1, 40),
    "park_ramirez": (5, 0, 1, 60),
    "calcium": (4, 0, 1, 100),
    "asm1": (10, 0, 1, 48),
    "adm1_dae": (29, 1, 1, 20),
    "distill": (32, 32, 1, 50),
    "adsorption": (50, 0, 1, 24),
    "tubular": (60, 0, 2, 20),
    "tubular200": (200, 0, 2, 20),
    "tank_train": (140, 0, 1, 30),
    "ethane_cracking": (53, 0, 1, 20),
}


@pytest.mark.parametrize("name", PLANTS)
def test_each_plant_has_its_name_and_size(name):
    plant = PLANTS[name]
    if plant.needs:
        pytest.importorskip(plant.needs)
    model = plant.problem.freeze()
    sizes = (*map(len, (model.states, model.algebraics, model.controls)), model.intervals)
    assert (model.name, sizes) == (name, SIZES[name])
    assert not any(state.fast for state in model.states)


@pytest.mark.parametrize("make", [staged.tubular, staged.adsorption, staged.tank_train])
def test_size_is_a_parameter(make):
    model = make(4).freeze()
    assert (model.name, len(model.states)) == (f"{make.__name__}8", 8)


def test_both_forms_of_the_digester_agree():
    dae, ode = (codegen.simulate(digester.adm1(dae=d), [0.5], {"q": 200}) for d in (True, False))
    assert dae["ac"] == pytest.approx(ode["ac"], rel=1e-4)
