"""Burns off hydrogen peroxide vapour in a hot stirred vessel, on Cantera's h2o2.yaml.

The flow should be near its demand, but the faster it is, the more peroxide gets through.
"""

import codegen

problem = codegen.from_cantera(
    "h2o2.yaml", horizon=0.01, intervals=16, temperature=900, composition="H2O2: 1, N2: 99", flow=50
)
flow = problem.make_control("flow", lower=0, upper=100)
unburnt = problem["H2O2"] / 1.354e-4  # As a share of the feed, in kmol/m3.
problem.minimize(running=100 * ((flow / 50 - 1) ** 2 + 4 * unburnt**2))

if __name__ == "__main__":
    print(codegen.analyze(problem))
    solution = codegen.build(problem).solve()
    replayed = codegen.replay(problem, solution)
    print(f"\nFlow: from {solution['flow'][0]:.1f} to {solution['flow'][-1]:.1f} volumes a second")
    print(f"Cost: {solution.objective:.6f}, replayed {replayed.objective:.6f}")
