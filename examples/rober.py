"""Robertson's stiff kinetics, simulated over eleven decades. Run it with python."""

import codegen

problem = codegen.Problem("rober", horizon=1e11, intervals=1)
reactor = codegen.Reactor(problem, {"A": 1.0})
reactor.reaction("A -> B", 0.04)
reactor.reaction("2 B -> B + C", 3e7)
reactor.reaction("B + C -> A + C", 1e4)

if __name__ == "__main__":
    result = codegen.simulate(problem, [10.0**decade for decade in range(12)])
    for row in zip(result.t, result["A"], result["B"], result["C"], strict=True):
        print("t = {:.0e}   A = {:.6e}   B = {:.6e}   C = {:.6e}".format(*row))
