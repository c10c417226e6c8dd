"""The back ends by name. A new one is a folder beside this file and an entry here."""

from codegen.backends.acados.backend import Acados
from codegen.backends.embedded.backend import Embedded
from codegen.backends.ipopt.backend import Ipopt
from codegen.backends.protocol import Backend

BACKENDS: dict[str, Backend] = {one.name: one for one in (Embedded(), Acados(), Ipopt())}

DEFAULT_BACKEND = Embedded.name
REFERENCE_BACKEND = Ipopt.name  # What the others are compared with.
C_BACKENDS = tuple(name for name, backend in BACKENDS.items() if backend.writes_c)
