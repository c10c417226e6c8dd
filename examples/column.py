"""A binary column is started up from the feed's composition, and brought to 98 % at both ends.

Stage 0 is the reboiler and the last one the condenser. Units are minutes and kmol.
"""

import casadi as ca
import numpy as np

import codegen

STAGES, FEED_STAGE, VOLATILITY = 14, 6, 2.5
HOLDUP = np.array([5, *[0.5] * (STAGES - 2), 5])

problem = codegen.Problem("column", horizon=60, intervals=30, time_unit="min")
x = problem.state("x", initial=0.4, lower=0, upper=1, size=STAGES)
blocks = [2, 2, 4, 4, 8, 10]
reflux = problem.control("reflux", 0.5, 3, move_penalty=1, moves=blocks)
boilup = problem.control("boilup", 1, 3.5, move_penalty=1, moves=blocks)
feed, z = problem.parameter("feed", 1.0), problem.parameter("z", 0.4)

vapour = boilup * VOLATILITY * x[:-1] / (1 + (VOLATILITY - 1) * x[:-1])
liquid = (reflux + feed * ca.DM(np.arange(1, STAGES) <= FEED_STAGE)) * x[1:]
rising = vapour - liquid  # The light component, from each stage to the one above.
distillate, bottoms = boilup - reflux, reflux + feed - boilup
gain = ca.vertcat(-bottoms * x[0], rising) - ca.vertcat(rising, distillate * x[-1])
gain[FEED_STAGE] += feed * z
problem.ode(x, gain / HOLDUP)

problem.subject_to([distillate >= 0.05, bottoms >= 0.05])
problem.minimize(running=100 * ((x[0] - 0.02) ** 2 + (x[-1] - 0.98) ** 2) + 0.1 * boilup)
