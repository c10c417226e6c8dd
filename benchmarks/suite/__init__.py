"""Small problems of many kinds, fixed before the solvers were tuned."""

from benchmarks.suite import mechanics, reactors, stiff
from benchmarks.suite.case import Case

_CASES = (
    mechanics.van_der_pol(),
    mechanics.rayleigh(),
    mechanics.bryson_denham(),
    mechanics.jacobson_lele(),
    mechanics.minimum_time(),
    mechanics.goddard(),
    mechanics.zermelo(),
    mechanics.pendulum(),
    mechanics.double_well(),
    reactors.parallel_reactions(),
    reactors.klatt_engell(),
    reactors.catalyst_mixing(),
    reactors.hicks_ray(),
    reactors.fed_batch(),
    reactors.fishing(),
    reactors.tumour(),
    reactors.fractional_orders(),
    stiff.enzyme(),
    stiff.cstr(),
    stiff.saturated_enzyme(),
    stiff.photoreactor(),
    stiff.radical_chain(),
    stiff.davis_skodje(),
    stiff.inhibited_enzyme(),
)

SUITE: dict[str, Case] = {case.problem.name: case for case in _CASES}
