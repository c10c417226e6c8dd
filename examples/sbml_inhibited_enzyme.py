"""Feeds an enzyme that too much substrate blocks. The mechanism is an SBML file with no marks."""

from pathlib import Path

import codegen

problem = codegen.from_sbml(Path(__file__).with_suffix(".xml"), horizon=10.0, intervals=30)
feed = problem.make_control("feed", lower=0, upper=1)
# Product earns, and substrate that is left over is lost.
problem.minimize(running=0.2 * feed**2, final=0.3 * problem["S"] - problem["P"])

if __name__ == "__main__":
    print(codegen.analyze(problem))
    solution = codegen.build(problem).solve()
    replayed = codegen.replay(problem, solution)
    print(f"\nProduct: {solution['P'][-1]:.4f} mM")
    print(f"Cost: {solution.objective:.6f}, replayed {replayed.objective:.6f}")
