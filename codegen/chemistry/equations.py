"""Reads reaction equations such as "2 H2 + O2 <=> 2 H2O"."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

from codegen.model.values import MAX_NAME_LENGTH
from codegen.support.errors import InputError

MAX_LENGTH = 10_000
MAX_COEFFICIENT = 1e6

# A bare = is an arrow only where there is no other, so that H2C=CH2 can be a name.
_ARROWS = (
    re.compile("<(?:==?|--?)>|[⇌⇄↔⟷⇔]|(?P<one_way>(?:==?|--?)>|[→⟶⇒])"),
    re.compile(r"(?<!\S)=(?!\S)"),
    re.compile("="),
)
_DECIMAL = r"(?:[0-9]+/[0-9]+|[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_NUMBER = re.compile(_DECIMAL + "(?:[eE][-+]?[0-9]{1,3})?")
_LEADING_NUMBER = re.compile(rf"((?>{_DECIMAL}))(?![-,'′])\*?(.+)")  # Not the 1 of 1-butene.
_CHARGE = re.compile(r"\++(?!\S)|\+(?=\+)")
_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_NOTHING = ("0", "∅")
_EXCERPT = 40


@dataclass(frozen=True)
class Equation:
    reactants: dict[str, float]
    products: dict[str, float]
    reversible: bool


def parse(text: Any, known: Container[str] = ()) -> Equation:
    """`known` names are taken whole: 3PG is three PG unless it is among them."""
    if not isinstance(text, str):
        raise InputError(f'A reaction must be a string such as "A + B -> C", not {text!r}.')
    if len(text) > MAX_LENGTH:
        raise InputError(f"A reaction is longer than {MAX_LENGTH} characters; split it.")
    return _Reader(text, known).equation()


class _Reader:
    def __init__(self, text: str, known: Container[str]) -> None:
        self._text = text
        self._known = known

    def equation(self) -> Equation:
        arrow = self._arrow()
        reactants = self._side(0, arrow.start())
        products = self._side(arrow.end(), len(self._text))
        if not reactants and not products:
            self._fail(arrow.start(), "both sides are empty; name a species")
        return Equation(reactants, products, reversible=arrow.lastgroup != "one_way")

    def _arrow(self) -> re.Match[str]:
        arrows = next(filter(None, (list(p.finditer(self._text)) for p in _ARROWS)), None)
        if arrows is None:
            stray = re.search(r"[<>←]|\Z", self._text)
            self._fail(stray.start() if stray else 0, "an arrow is missing; write -> or <=>")
        if len(arrows) > 1:
            self._fail(arrows[1].start(), "this is a second arrow; give each step its own reaction")
        start = arrows[0].start()
        if arrows[0].group() == "-->" and self._text[start - 1 : start].strip():
            self._fail(start, "this - may be a charge or part of the arrow; add a space")
        return arrows[0]

    def _side(self, start: int, stop: int) -> dict[str, float]:
        side: dict[str, float] = {}
        if self._text[start:stop].strip() in ("", *_NOTHING):
            return side
        term: list[tuple[int, str]] = []
        for position, word in [*self._words(start, stop), (stop, "+")]:
            if word != "+":
                term.append((position, word))
                continue
            name, coefficient = self._term(term, position)
            side[name] = side.get(name, 0.0) + coefficient
            term = []
        return side

    def _words(self, start: int, stop: int) -> Iterator[tuple[int, str]]:
        """Numbers, names and separating plus signs, each with its position."""
        while start < stop:
            end = start + 1
            if not self._text[start].isspace():
                if self._text[start] != "+":
                    end = self._word_end(start, stop)
                yield start, self._text[start:end]
            start = end

    def _word_end(self, start: int, stop: int) -> int:
        opened: list[int] = []
        end = start
        while end < stop and not (letter := self._text[end]).isspace():
            if letter == "+" and not opened and not _CHARGE.match(self._text, end, stop):
                break
            if letter in "<>←;" or not letter.isprintable():
                self._fail(end, f"{letter!r} cannot be part of a name; remove it")
            if letter in _BRACKETS:
                opened.append(end)
            elif letter in _BRACKETS.values() and not (
                opened and _BRACKETS[self._text[opened.pop()]] == letter
            ):
                self._fail(end, f"{letter!r} closes no bracket; remove it or open one")
            end += 1
            if end - start > MAX_NAME_LENGTH:
                self._fail(start, f"this is longer than {MAX_NAME_LENGTH} characters; shorten it")
        if opened:
            self._fail(opened[-1], "this bracket is not closed; close it before the next space")
        if self._text[start:end].upper().endswith("(+M)"):
            self._fail(end - 4, "(+M) needs a falloff law; remove it and give that law as rate=")
        return end

    def _term(self, words: list[tuple[int, str]], end: int) -> tuple[str, float]:
        if not words:
            self._fail(end, "a species is missing; name one or remove the +")
        (position, name), *rest = words
        coefficient = 1.0
        if rest and _NUMBER.fullmatch(name):
            coefficient = self._coefficient(position, name)
            (position, name), *rest = rest
        elif (
            name not in self._known
            and not _NUMBER.fullmatch(name)
            and (joined := _LEADING_NUMBER.fullmatch(name))
        ):
            coefficient = self._coefficient(position, joined[1])
            position, name = position + joined.start(2), joined[2]
        spelled = name == "*" or any(letter.isalpha() for letter in name)
        if name not in self._known and (not spelled or name[0] in "+-./,="):
            self._fail(position, f"{name!r} is not a species; write terms such as A, 2 B or 0.5 O2")
        if rest:
            self._fail(rest[0][0], "a + is missing; separate species by + with a space either side")
        return name, coefficient

    def _coefficient(self, position: int, word: str) -> float:
        top, _, bottom = word.partition("/")
        divisor = float(bottom or 1)
        value = float(top) / divisor if divisor else 0.0
        if not 0 < value <= MAX_COEFFICIENT:
            self._fail(position, f"a coefficient must be above 0 and at most {MAX_COEFFICIENT:g}")
        return value

    def _fail(self, position: int, complaint: str) -> NoReturn:
        first = max(0, position - _EXCERPT)
        excerpt = self._text[first : position + _EXCERPT]
        shown = "".join(letter if letter.isprintable() else " " for letter in excerpt)
        raise InputError(
            f"Malformed reaction at position {position + 1}: {complaint}.\n"
            f"    {shown}\n    {' ' * (position - first)}^"
        )
