"""End values from the Bari test set, and the equilibrium of Reinhardt et al."""

import runpy
from pathlib import Path

from numpy.testing import assert_allclose

import codegen
from codegen.problems import hydrogen, pollu

POLLU = {
    "NO2": 0.5646255480022769e-01,
    "NO": 0.1342484130422339e00,
    "O3P": 0.4139734331099427e-08,
    "O3": 0.5523140207484359e-02,
    "HO2": 0.2018977262302196e-06,
    "OH": 0.1464541863493966e-06,
    "HCHO": 0.7784249118997964e-01,
    "CO": 0.3245075353396018e00,
    "ALD": 0.7494013383880406e-02,
    "MEO2": 0.1622293157301561e-07,
    "C2O3": 0.1135863833257075e-07,
    "CO2": 0.2230505975721359e-02,
    "PAN": 0.2087162882798630e-03,
    "CH3O": 0.1396921016840158e-04,
    "HNO3": 0.8964884856898295e-02,
    "O1D": 0.4352846369330103e-17,
    "SO2": 0.6899219696263405e-02,
    "SO4": 0.1007803037365946e-03,
    "NO3": 0.1772146513969984e-05,
    "N2O5": 0.5682943292316392e-04,
}


def test_pollu_reaches_its_published_end_values():
    result = codegen.simulate(pollu.problem, [60], {"emission": 0})
    assert_allclose([result[name][0] for name in POLLU], list(POLLU.values()), rtol=1e-8)


def test_rober_reaches_its_published_end_values():
    problem = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "rober.py"))["problem"]
    result = codegen.simulate(problem, [1e11])
    published = [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050]
    assert_allclose([result[name][0] for name in "ABC"], published, rtol=1e-5)


def test_closed_hydrogen_reaches_its_published_equilibrium():
    start = {"H2": 1, "O2": 0.5, "H2O": 0, "H": 0, "O": 0, "OH": 0}
    result = codegen.simulate(hydrogen.problem, [20], initial=start, parameters={"flow": 0})
    published = [0.27, 0.135, 0.7, 0.05, 0.02, 0.01]
    assert_allclose([result[name][0] for name in start], published, rtol=1e-4)
