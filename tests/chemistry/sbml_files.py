"""Small SBML models for tests, with formulas in libsbml's infix notation."""

import libsbml


def mathml(formula):
    if formula.startswith("<"):
        return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{formula}</math>'
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).split("?>")[1]


def element(tag, body="", **attributes):
    written = "".join(
        f' {key}="{str(value).lower() if isinstance(value, bool) else value}"'
        for key, value in attributes.items()
        if value is not None
    )
    return f"<{tag}{written}>{body}</{tag}>"


def listed(name, items):
    return element(f"listOf{name}", "".join(items)) if items else ""


def compartment(name="cell", size=1, constant=True, **more):
    return "Compartments", element("compartment", id=name, size=size, constant=constant, **more)


def species(name, concentration=None, **more):
    flags = dict.fromkeys(("hasOnlySubstanceUnits", "boundaryCondition", "constant"), False)
    attributes = {"compartment": "cell", "initialConcentration": concentration, **flags, **more}
    return "Species", element("species", id=name, **attributes)


def parameter(name, /, value=None, constant=True, **more):
    return "Parameters", element("parameter", id=name, value=value, constant=constant, **more)


def function(name, formula):
    return "FunctionDefinitions", element("functionDefinition", mathml(formula), id=name)


def initial(name, formula):
    return "InitialAssignments", element("initialAssignment", mathml(formula), symbol=name)


def rule(kind, name, formula):
    return "Rules", element(f"{kind}Rule", mathml(formula), variable=name)


def reaction(name, changes, law, fast=None, **local):
    """A stoichiometry is a number, negative for a reactant, or the id of a product's."""
    sides = {"Reactants": [], "Products": []}
    for key, number in changes.items():
        named = isinstance(number, str)
        given = {"id": number} if named else {"stoichiometry": abs(number)}
        reference = element("speciesReference", species=key, constant=not named, **given)
        sides["Products" if named or number > 0 else "Reactants"].append(reference)
    constants = [element("localParameter", id=key, value=value) for key, value in local.items()]
    body = "".join(listed(side, items) for side, items in sides.items())
    if law:
        body += element("kineticLaw", mathml(law) + listed("LocalParameters", constants))
    return "Reactions", element("reaction", body, id=name, reversible=True, fast=fast)


def event(name, trigger, delay=None, priority=None, flags="", /, **assignments):
    """`flags` names those that are false, of "initialValue persistent useValues"."""
    on = {key: key not in flags for key in ("initialValue", "persistent")}
    body = element("trigger", mathml(trigger), **on)
    for tag, formula in (("delay", delay), ("priority", priority)):
        body += "" if formula is None else element(tag, mathml(str(formula)))
    new = [element("eventAssignment", mathml(str(v)), variable=k) for k, v in assignments.items()]
    body += listed("EventAssignments", new)
    early = "useValues" not in flags
    return "Events", element("event", body, id=name, useValuesFromTriggerTime=early)


def sbml(*parts, root="", **attributes):
    """Level 3 Version 2, or Version 1 if reactions say whether they are fast."""
    lists = {}
    for name, item in parts:
        lists.setdefault(name, []).append(item)
    body = "\n".join(listed(name, items) for name, items in lists.items())
    version = 1 if " fast=" in body else 2
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<sbml xmlns="http://www.sbml.org/sbml/level3/version{version}/core" level="3" '
        f'version="{version}" {root}>\n{element("model", body, **attributes)}</sbml>'
    )


def computed(formula):
    """The parts that make the parameter y follow a formula."""
    return parameter("y", constant=False), rule("assignment", "y", formula)
