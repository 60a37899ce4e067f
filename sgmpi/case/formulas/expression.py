"""Formulas in a case file. They are parsed and walked, never run as Python."""

import ast
import itertools
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgmpi.case.formulas.functions import FUNCTIONS, Bounds, Chain, Function, bounds
from sgmpi.case.reading import synonyms
from sgmpi.case.reading.syntax_hints import formula_hint
from sgmpi.errors import InputError
from sgmpi.text import plural, suggest

MOST_CHARACTERS = 4000
MOST_DEPTH = 200
_KEPT_BYTES = 2**25  # of the parts of a formula that are worked out once

_OPERATORS: dict[type, Function] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_WORDS = ("and", "or", "not")
RESERVED = ("x", "pi", "π", "inf", *_WORDS)

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"(?P<number>(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<symbol>\*\*|[<>=!]=|[-+*/%^<>(),])|(?P<other>\S)"
)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="})

# A formula in postfix order, so that a long one needs no recursion. Each entry is a value, a
# variable's name, or a function with the number of its arguments.
Program = list[float | np.ndarray | str | tuple[Function, int]]


def canonical_name(name: str) -> str:
    """One spelling for letters that look alike, such as the micro sign and mu."""
    return unicodedata.normalize("NFKC", name)


def is_name(text: str) -> bool:
    return text.isidentifier() and re.fullmatch(r"[^\W\d]\w*", text) is not None


@dataclass(frozen=True)
class Part:
    """A part of a formula that is a formula itself, such as `t < 5` in `2*(t < 5)`."""

    program: Program

    @property
    def variables(self) -> set[str]:
        """The variables that it uses."""
        return {entry for entry in self.program if isinstance(entry, str)}

    @property
    def operations(self) -> int:
        """The number of operators and functions in it."""
        return sum(isinstance(entry, tuple) for entry in self.program)

    def bounds(self, boxes: Mapping[str, Bounds]) -> Bounds:
        """Return bounds on its value, while each variable stays between the ends in `boxes`."""

        def leaf(entry: Any) -> Bounds:
            return boxes[entry] if isinstance(entry, str) else (entry, entry)

        return _run(self.program, leaf, bounds)


class Expression:
    """A formula in `variables`, with the constants' values put in."""

    def __init__(
        self, text: str, constants: Mapping[str, float], variables: Collection[str] = ()
    ) -> None:
        if len(text) > MOST_CHARACTERS:
            raise InputError(f"an expression may have at most {MOST_CHARACTERS} characters")
        self.text, self._arguments = text, (text, dict(constants), list(variables))
        self.variables: set[str] = set()  # those that it uses
        self._known: dict[str, float | str] = {"pi": np.pi, "π": np.pi, **constants}
        self._known |= {name: name for name in variables}
        self._words: dict[str, str] = {}
        self._program = self._convert(self._parse())

    def __call__(self, /, **values: Any) -> np.ndarray:
        return _evaluate(self._program, values)

    @property
    def is_zero(self) -> bool:
        return not (self.variables or self())

    def at(self, points: Mapping[str, np.ndarray]) -> Callable[..., np.ndarray]:
        """The formula of its other variables. What depends only on these is worked out once."""
        room = _KEPT_BYTES

        def leaf(entry: Any) -> Program:
            return [points.get(entry, entry) if isinstance(entry, str) else entry]

        def fold(function: Function, *parts: Program) -> Program:
            nonlocal room
            program = [*itertools.chain(*parts), (function, len(parts))]
            if room > 0 and all(len(part) == 1 and not isinstance(part[0], str) for part in parts):
                value = _evaluate(program, {})
                own = (a for (a,) in parts if not any(a is axis for axis in points.values()))
                room += sum(getattr(a, "nbytes", 0) for a in own) - value.nbytes
                return [value]
            return program

        folded = _run(self._program, leaf, fold)
        return lambda **inputs: _evaluate(folded, inputs)

    def bounds(self, boxes: Mapping[str, Bounds], /, **inputs: float) -> Bounds:
        """Values that it cannot pass while each coordinate is between these ends."""
        given = {**boxes, **{name: (value, value) for name, value in inputs.items()}}
        return Part(self._program).bounds(given)

    def nonlinear_parts(self, coordinates: Collection[str]) -> list[Part]:
        """Return the parts that can make a narrow feature in these coordinates, shortest first.

        A sum or a constant multiple is left out, since it has only the features of its terms.
        """
        found: list[Part] = []

        def join(function: Function, *arguments: Program) -> Program:
            part = Part([*itertools.chain(*arguments), (function, len(arguments))])
            varies = [not Part(each).variables.isdisjoint(coordinates) for each in arguments]
            linear = (
                function in (np.add, np.subtract, np.negative, np.positive)
                or (function is np.multiply and not all(varies))
                or (function is np.divide and not varies[1])
            )
            if any(varies) and not linear and part not in found:
                found.append(part)
            return part.program

        _run(self._program, lambda entry: [entry], join)
        return sorted(found, key=lambda part: part.operations)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self._program == other._program

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, self._arguments

    def __repr__(self) -> str:
        return repr(self.text)

    def _parse(self) -> ast.expr:
        """Python parses the grammar. Words are masked first, so `lambda` can be a name."""
        pieces = []
        for token in _TOKEN.finditer(self.text.translate(_TYPOGRAPHY)):
            text = token.group()
            if token.lastgroup == "other":
                name = unicodedata.name(text, "a control character").lower()
                raise self._refusal(f"{text!r} ({name}) has no meaning here")
            if token.lastgroup == "symbol" or text in _WORDS:
                pieces.append("**" if text == "^" else text)
            else:
                pieces.append(f"w{len(self._words)}")
                self._words[pieces[-1]] = text
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(" ".join(pieces), mode="eval").body
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        except SyntaxError as error:
            if "too many nested" in error.msg:
                raise self._too_deep() from None
            if pieces.count("(") != pieces.count(")"):
                raise self._refusal("its brackets do not match", sure=True) from None
            raise self._refusal("an operator or a value is missing, as in 2*pi") from None

    def _too_deep(self) -> InputError:
        return InputError(f"an expression may be nested at most {MOST_DEPTH} deep")

    def _refusal(self, cause: str, sure: bool = False) -> InputError:
        """Unless the cause is `sure`, a habit from another language is the likelier one."""
        if not sure and (advice := formula_hint(self.text)):
            cause = advice
        elif re.search(r"\d,\d", self.text):
            cause += "; if that is a decimal comma, write a point"
        shown = self.text if len(self.text) < 80 else self.text[:77] + "..."
        return InputError(f"cannot read {shown!r}: {cause}")

    def _convert(self, top: ast.expr) -> Program:
        program: Program = []
        waiting = [(top, 0)]
        while waiting:  # each function before its arguments, and those from the right
            node, depth = waiting.pop()
            if depth > MOST_DEPTH:
                raise self._too_deep()
            if isinstance(node, ast.Name):
                program.append(self._word(self._words[node.id]))
                continue
            function, arguments = self._call(node)
            program.append((function, len(arguments)))
            # In a + b + c the first sum is inside the second only for the parser.
            flat = isinstance(node, ast.BinOp | ast.BoolOp)
            waiting += [(each, depth + (i > 0 or not flat)) for i, each in enumerate(arguments)]
        return program[::-1]

    def _call(self, node: ast.expr) -> tuple[Function, list[ast.expr]]:
        match node:
            case ast.BinOp(left=left, op=op, right=right):
                return _OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(op=sign, operand=operand):
                return _OPERATORS[type(sign)], [operand]
            case ast.BoolOp(op=join, values=[*rest, last]):
                first = rest[0] if len(rest) == 1 else ast.BoolOp(join, rest)
                return _OPERATORS[type(join)], [first, last]
            case ast.Compare(left=left, ops=tests, comparators=others):
                return Chain(tuple(_OPERATORS[type(test)] for test in tests)), [left, *others]
            case ast.Call(func=ast.Name(id=mask), args=arguments, keywords=[]):
                return self._function(self._words[mask], len(arguments)), arguments
        raise self._refusal("it is not one formula")

    def _word(self, word: str) -> float | str:
        if word[0] in ".0123456789":
            return float(word)
        meaning = self._known.get(canonical_name(word))
        if meaning is None:
            if word in FUNCTIONS:
                raise self._refusal(f"{word} is a function, as in {word}(...)", sure=True)
            raise InputError(f"unknown name '{word}'; {self._hint(word)}")
        if isinstance(meaning, str):
            self.variables.add(meaning)
        return meaning

    def _hint(self, word: str) -> str:
        if advice := synonyms.NAMES.get(word) or formula_hint(word):
            return advice
        if product := self._factors(canonical_name(word)):
            return f"did you mean '{product}'?"
        if re.fullmatch(synonyms.UNIT_WORDS, word) and len(word) > 1:
            return synonyms.UNITS
        return suggest(word, self._known)

    def _factors(self, word: str, last: Collection[str] = ()) -> str | None:
        """Known names that were run together, with * between them. `last` may end them too."""
        found = {0: ""}
        for end in range(1, min(len(word), 40) + 1):
            for start in list(found):
                if word[start:end] in self._known or (end == len(word) and word[start:] in last):
                    found.setdefault(end, f"{found[start]}*{word[start:end]}")
        return found.get(len(word), "")[1:] or None

    def _function(self, word: str, given: int) -> Function:
        if word not in FUNCTIONS:
            if word in self._known or word[0] in ".0123456789":
                raise self._refusal(f"write {word}*(...) for a product", sure=True)
            hint = None if word.isascii() else formula_hint(word)
            if product := self._factors(word, FUNCTIONS):
                hint = f"did you mean '{product}'?"
            hint = hint or suggest(word, FUNCTIONS, synonyms.FUNCTIONS)
            raise InputError(f"unknown function '{word}'; {hint}")
        function, wanted = FUNCTIONS[word]
        if given != wanted:
            cause = f"{word} takes {plural(wanted, 'argument')}, not {given}"
            raise self._refusal(cause, sure=True)
        return function


def _run(program: Program, leaf: Callable[[Any], Any], apply: Callable[..., Any]) -> Any:
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for entry in program:
            if isinstance(entry, tuple):
                function, count = entry
                stack[-count:] = [apply(function, *stack[-count:])]
            else:
                stack.append(leaf(entry))
    return stack[0]


def _evaluate(program: Program, values: Mapping[str, Any]) -> np.ndarray:
    return _run(
        program,
        lambda entry: np.asarray(values[entry] if isinstance(entry, str) else entry, float),
        lambda function, *arguments: np.asarray(function(*arguments), float),
    )
