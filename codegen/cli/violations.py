"""Broken limits, as the commands print them."""

from codegen.cli.terminal import number
from codegen.runtime.replay import Violation


def violation_facts(violations: list[Violation]) -> dict[str, str]:
    """The worst hard limit, and each soft one that is broken."""
    broken = sorted((one for one in violations if one.amount > 0), key=lambda one: -one.amount)
    hard, soft = ([_text(one) for one in broken if one.soft == kind] for kind in (False, True))
    facts = {"worst violation": hard[0] if hard else "0"}
    return facts | ({"soft violations": ", ".join(soft)} if soft else {})


def _text(violation: Violation) -> str:
    return f"{number(violation.amount, 3)} ({violation.name} at t = {violation.time:.4g})"
