"""A fed batch with a daily dose of precursor, which the cells turn into product.

Above 2 g/L of sugar they form acid, and the vessel holds 2 litres. Units are h, g and L.
"""

import codegen

problem = codegen.Problem("fed_batch", horizon=96, intervals=32, time_unit="h")
cells, sugar = problem.state("cells", 1.0, lower=0), problem.state("sugar", 1.0, lower=0)
precursor, product = problem.state("precursor", 0.0, lower=0), problem.state("product", 0.0)
volume = problem.state("volume", 1.0, upper=2)
feed = problem.control("feed", 0, 0.05, move_penalty=200)
dose = problem.parameter("dose", 3.0)

s = sugar / volume
growth = 0.12 * s / (0.5 + s) * cells
making = 0.004 * cells * precursor / volume
problem.ode(cells, growth - 0.01 * cells)
problem.ode(sugar, 150 * feed - 2 * growth)
problem.ode(precursor, -making - 0.05 * precursor)
problem.ode(product, 2 * making)
problem.ode(volume, feed)
problem.event(20, {precursor: precursor + dose, volume: volume + 0.02}, every=24)

problem.subject_to(s <= 2)
problem.minimize(final=-product)
