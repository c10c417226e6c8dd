import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codegen.chemistry.equations import MAX_LENGTH, Equation, parse
from codegen.support.errors import InputError

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=300)
NAMES = ["A", "CH2(S)", "α", "H+", "OH-", "1-butene", "1,3-butadiene", "Fe+++", "e-", "é_2", "*"]
NAMES += ["(+)-limonene", "H2C=CH2", "E1", "[Cu(NH3)4]2+", "CO*", "H₂O", "5'-AMP"]


@pytest.mark.parametrize(
    ("text", "reactants", "products", "reversible"),
    [
        ("S + E <=> C", {"S": 1, "E": 1}, {"C": 1}, True),
        ("2H2+O2=>2H2O", {"H2": 2, "O2": 1}, {"H2O": 2}, False),
        ("H2+1/2 O2=H2O", {"H2": 1, "O2": 0.5}, {"H2O": 1}, True),
        ("H++OH- ⇌ H2O", {"H+": 1, "OH-": 1}, {"H2O": 1}, True),
        ("Fe3+ + e- → Fe2+", {"Fe3+": 1, "e-": 1}, {"Fe2+": 1}, False),
        ("2H+ + 2e- --> H2", {"H+": 2, "e-": 2}, {"H2": 1}, False),
        ("A + A <-> 2*B + 1e-3 C + .5D", {"A": 2}, {"B": 2, "C": 1e-3, "D": 0.5}, True),
        ("2 1-butene -> 12-ol", {"1-butene": 2}, {"12-ol": 1}, False),
        ("H2C=CH2 = X", {"H2C=CH2": 1}, {"X": 1}, True),
        ("\tA\u00a0+ B ->\n", {"A": 1, "B": 1}, {}, False),
        ("∅ -> A", {}, {"A": 1}, False),
        ("A -> 0", {"A": 1}, {}, False),
    ],
)
def test_reads_what_chemists_write(text, reactants, products, reversible):
    assert parse(text) == Equation(reactants, products, reversible)


def test_a_declared_name_keeps_its_leading_digits():
    assert parse("3PG -> 2 3PG", known={"3PG"}) == Equation({"3PG": 1}, {"3PG": 2}, False)
    assert parse("3PG ->").reactants == {"PG": 3}


@pytest.mark.parametrize(
    ("text", "position", "cause"),
    [
        ("A + B", 6, "arrow is missing"),
        ("A <- B", 3, "arrow is missing"),
        ("A -> B -> C", 8, "second arrow"),
        ("A + -> B", 5, "species is missing"),
        ("A + + B -> C", 5, "species is missing"),
        ("A B -> C", 3, r"\+ is missing"),
        ("A+ B -> C", 4, r"\+ is missing"),
        ("A -> 2", 6, "not a species"),
        ("-2 A -> B", 1, "not a species"),
        ("0,5 O2 -> O", 1, "not a species"),
        ("A -> 0 B", 6, "coefficient"),
        ("1/0 A -> B", 1, "coefficient"),
        ("1e999 A -> B", 1, "coefficient"),
        ("CH2(S -> B", 4, "not closed"),
        ("A -> B)", 7, "closes no bracket"),
        ("OH-->B", 3, "charge"),
        ("A (+M) -> B (+M)", 3, "falloff"),
        ("A\u200b -> B", 2, "cannot be part"),
        ("A -> B; k", 7, "cannot be part"),
        ("->", 1, "empty"),
        ("A -> " + "B" * 201, 6, "longer than 200"),
    ],
)
def test_a_malformed_reaction_gives_its_position(text, position, cause):
    with pytest.raises(InputError, match=f"position {position}: .*{cause}") as caught:
        parse(text)
    assert str(caught.value).splitlines()[-1] == " " * (3 + position) + "^"


def test_refuses_what_is_too_long_or_no_text():
    with pytest.raises(InputError, match=str(MAX_LENGTH)):
        parse("A + " * MAX_LENGTH + "A -> B")
    with pytest.raises(InputError, match="must be a string"):
        parse(b"A -> B")


SIDES = st.dictionaries(st.sampled_from(NAMES), st.sampled_from([1, 2, 13, 0.25]), min_size=1)


def written(side):
    return " + ".join(name if n == 1 else f"{n} {name}" for name, n in side.items())


@SEEDED
@given(SIDES, SIDES, st.sampled_from(["->", "=>", "→", "<=>", "=", "⇌"]))
def test_what_is_written_is_read_back(reactants, products, arrow):
    parsed = parse(f"{written(reactants)} {arrow} {written(products)}")
    assert parsed == Equation(reactants, products, arrow in ("<=>", "=", "⇌"))


PIECES = st.sampled_from([*NAMES, *" +-<=>()[]./*0129e", " + ", " "]) | st.characters()
NOISE = st.lists(PIECES, max_size=6).map("".join)


@SEEDED
@given(NOISE, st.sampled_from(["->", " <=> ", "=", ""]), NOISE)
def test_any_text_is_read_or_refused_with_a_position(left, arrow, right):
    text = left + arrow + right
    try:
        parsed = parse(text)
    except InputError as error:
        assert 1 <= int(re.search(r"position (\d+)", str(error))[1]) <= len(text) + 1
    else:
        for name, coefficient in (parsed.reactants | parsed.products).items():
            assert name in text and name.isprintable() and coefficient > 0
