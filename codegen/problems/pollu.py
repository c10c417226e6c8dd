"""Air pollution: 20 species and 25 reactions (Verwer; Bari test set), in ppm and minutes.

A plant wants to emit NO2 at a given rate. It pays for the ozone that follows and must keep NO2
under a limit. With no emission this is the published initial value problem.
"""

import codegen

problem = codegen.Problem("pollu", horizon=10.0, intervals=40)
emission = problem.control("emission", lower=0, upper=0.015, guess=0)
demand = problem.parameter("demand", 0.01)

air = codegen.Reactor(
    problem, {"NO": 0.2, "O3": 0.04, "HCHO": 0.1, "CO": 0.3, "ALD": 0.01, "SO2": 0.007}
)
air.reaction("NO2 -> NO + O3P", 0.35)
air.reaction("NO + O3 -> NO2", 26.6)
air.reaction("HO2 + NO -> NO2 + OH", 1.23e4)
air.reaction("HCHO -> 2 HO2 + CO", 8.6e-4)
air.reaction("HCHO -> CO", 8.2e-4)
air.reaction("HCHO + OH -> HO2 + CO", 1.5e4)
air.reaction("ALD -> MEO2 + HO2 + CO", 1.3e-4)
air.reaction("ALD + OH -> C2O3", 2.4e4)
air.reaction("C2O3 + NO -> NO2 + MEO2 + CO2", 1.65e4)
air.reaction("C2O3 + NO2 -> PAN", 9e3)
air.reaction("PAN -> C2O3 + NO2", 0.022)
air.reaction("MEO2 + NO -> CH3O + NO2", 1.2e4)
air.reaction("CH3O -> HCHO + HO2", 1.88)
air.reaction("NO2 + OH -> HNO3", 1.63e4)
air.reaction("O3P -> O3", 4.8e6)
air.reaction("O3 -> O1D", 3.5e-4)
air.reaction("O3 -> O3P", 0.0175)
air.reaction("O1D -> 2 OH", 1e8)
air.reaction("O1D -> O3P", 4.44e11)
air.reaction("SO2 + OH -> SO4 + HO2", 1240)
air.reaction("NO3 -> NO", 2.1)
air.reaction("NO3 -> NO2 + O3P", 5.78)
air.reaction("NO2 + O3 -> NO3", 0.0474)
air.reaction("NO3 + NO2 -> N2O5", 1780)
air.reaction("N2O5 -> NO3 + NO2", 3.12)
problem.add_rate("NO2", emission)

problem.minimize(running=(emission / demand - 1) ** 2 + 100 * problem["O3"])
problem.subject_to(problem["NO2"] <= 0.1, name="NO2 limit")
