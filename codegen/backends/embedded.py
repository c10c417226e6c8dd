"""The embedded back end: self-contained C. Its algorithm is in templates/embedded/."""

from codegen.backends.c.sources import Backend

EMBEDDED = Backend(
    sources=(
        "cost_to_go.c",
        "riccati.c",
        "newton_step.c",
        "line_search.c",
        "barrier.c",
        "advance.c",
        "interior_point.c",
        "strategy.c",
        "real_time.c",
    )
)
