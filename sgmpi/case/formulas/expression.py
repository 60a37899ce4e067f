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
from sgmpi.case.formulas.tabulated import Tabulated
from sgmpi.errors import InputError
from sgmpi.text import plural, suggest

MOST_CHARACTERS = 4000
MOST_DEPTH = 200
_LONGEST_PROGRAM = 20_000  # entries, once the constants that use inputs have been written out
_KEPT_BYTES = 2**25  # the most memory for the parts of a formula that `at` computes once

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
    """Return a name with one spelling for letters that look alike, such as micro and mu."""
    return unicodedata.normalize("NFKC", name)


def is_name(text: str) -> bool:
    """Return whether a formula could use this text as the name of a constant or an input."""
    return text.isidentifier() and re.fullmatch(r"[^\W\d]\w*", text) is not None


@dataclass(frozen=True)
class Part:
    """A part of a formula that is a formula itself, such as `t < 5` in `2*(t < 5)`."""

    program: Program

    def __call__(self, /, **values: Any) -> np.ndarray:
        return _evaluate(self.program, values)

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


@dataclass(frozen=True)
class Profile:
    """A formula in x and the inputs, which other formulas call with any argument in place of x."""

    formula: "Expression"


class Expression:
    """A formula from a case file. Call it with its variables' values, which may be arrays.

    Parameters
    ----------
    text : str
        The formula. `InputError` is raised if it cannot be read.
    constants : mapping
        The named things that it may use, which are put in at once. Each is a number, another
        `Expression`, or a function of one argument: a `Tabulated` or a `Profile`.
    variables : collection of str
        The names that it may use as variables. The attribute `variables` has those that it does.

    Examples
    --------
    >>> wave = Expression("1 + a*cos(x)", {"a": 0.5}, ["x", "t"])
    >>> wave.variables, float(wave(x=0))
    ({'x'}, 1.5)
    """

    def __init__(
        self, text: str, constants: Mapping[str, "Named"], variables: Collection[str] = ()
    ) -> None:
        if len(text) > MOST_CHARACTERS:
            raise InputError(f"an expression may have at most {MOST_CHARACTERS} characters")
        self.text = text
        self._arguments = (text, dict(constants), list(variables))  # for pickling
        self._own_functions = {
            name: each for name, each in constants.items() if isinstance(each, Tabulated | Profile)
        }
        self._known: dict[str, Any] = {"pi": np.pi, "π": np.pi}
        self._known |= {k: v for k, v in constants.items() if k not in self._own_functions}
        self._known |= {name: name for name in variables}
        self._words: dict[str, str] = {}  # the user's word for each placeholder
        self._program = self._written_out(self._convert(self._parse()))
        self.variables = Part(self._program).variables

    def __call__(self, /, **values: Any) -> np.ndarray:
        return _evaluate(self._program, values)

    @property
    def is_zero(self) -> bool:
        """Whether the formula is the constant zero."""
        return not (self.variables or self())

    def at(self, points: Mapping[str, np.ndarray]) -> Callable[..., np.ndarray]:
        """Return the formula as a function of its other variables, with these ones fixed.

        The parts that depend only on `points` are computed once, as far as memory allows.
        """
        room = _KEPT_BYTES

        def leaf(entry: Any) -> Program:
            return [points.get(entry, entry) if isinstance(entry, str) else entry]

        def fold(function: Function, *parts: Program) -> Program:
            nonlocal room
            program = [*itertools.chain(*parts), (function, len(parts))]
            if room > 0 and all(len(part) == 1 and not isinstance(part[0], str) for part in parts):
                value = _evaluate(program, {})
                # The arguments' memory is freed, unless they are the caller's own arrays.
                freed = (a for (a,) in parts if not any(a is axis for axis in points.values()))
                room += sum(getattr(a, "nbytes", 0) for a in freed) - value.nbytes
                return [value]
            return program

        folded = _run(self._program, leaf, fold)
        return lambda **inputs: _evaluate(folded, inputs)

    def bounds(self, boxes: Mapping[str, Bounds], /, **inputs: float) -> Bounds:
        """Return a lower and an upper bound on the formula, which may be loose or NaN.

        `boxes` has a low and a high end for some variables, and `inputs` has the others' values.
        """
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

    def table_calls(self) -> list[tuple[Tabulated, Part]]:
        """Return each call of one of the case's tables, with its argument."""
        found = []

        def join(function: Function, *arguments: Program) -> Program:
            if isinstance(function, Tabulated) and function.name:
                found.append((function, Part(arguments[0])))
            return [*itertools.chain(*arguments), (function, len(arguments))]

        if any(
            isinstance(each, tuple) and isinstance(each[0], Tabulated) for each in self._program
        ):
            _run(self._program, lambda entry: [entry], join)
        return found

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self._program == other._program

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, self._arguments

    def __repr__(self) -> str:
        return repr(self.text)

    def _parse(self) -> ast.expr:
        """Return the syntax tree, from Python's parser.

        Names and numbers are first replaced by placeholders, so that `lambda` can be a name.
        """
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

    def _refusal(self, cause: str, *, sure: bool = False) -> InputError:
        """Return the error for a formula that cannot be read.

        Unless the cause is `sure`, a hint on another language's syntax takes its place.
        """
        # Every rank parses the formulas, but only the root can meet one that is wrong.
        from sgmpi.case.reading.syntax_hints import formula_hint

        advice = None if sure else formula_hint(self.text)
        if advice:
            cause = advice
        elif re.search(r"\d,\d", self.text):
            cause += "; if that is a decimal comma, write a point"
        shown = self.text if len(self.text) < 80 else self.text[:77] + "..."
        return InputError(f"cannot read {shown!r}: {cause}")

    def _convert(self, top: ast.expr) -> Program:
        """Return a syntax tree in postfix order."""
        program: Program = []
        # The program is built backwards: each function, and then its arguments from the right.
        waiting = [(top, 0)]
        while waiting:
            node, depth = waiting.pop()
            if depth > MOST_DEPTH:
                raise self._too_deep()
            if isinstance(node, ast.Name):
                program.append(self._word(self._words[node.id]))
                continue
            function, arguments = self._call(node)
            program.append((function, len(arguments)))
            first, *others = arguments
            # The parser puts a + b inside a + b + c, but that does not count as nesting.
            chained = isinstance(node, ast.BinOp | ast.BoolOp)
            waiting.append((first, depth if chained else depth + 1))
            waiting += [(each, depth + 1) for each in others]
        return program[::-1]

    def _written_out(self, program: list[Any]) -> Program:
        """Return a program with each `Expression` and `Profile` in it replaced by its own steps."""
        steps = (entry[0] if isinstance(entry, tuple) else entry for entry in program)
        if not any(isinstance(each, Expression | Profile) for each in steps):
            return program

        def join(function: Any, *arguments: Program) -> Program:
            if isinstance(function, Profile):
                own = function.formula._program
                joined = [each for e in own for each in (arguments[0] if e == "x" else [e])]
            else:
                joined = [*itertools.chain(*arguments), (function, len(arguments))]
            if len(joined) > _LONGEST_PROGRAM:
                raise InputError("is too long, once its constants and processes are written out")
            return joined

        return _run(program, lambda e: e._program if isinstance(e, Expression) else [e], join)

    def _call(self, node: ast.expr) -> tuple[Function, list[ast.expr]]:
        """Return the function that a node of the tree applies, and its arguments."""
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

    def _word(self, word: str) -> Any:
        """Return the value of a number or a constant, or the name of a variable."""
        if word[0] in ".0123456789":
            return float(word)
        meaning = self._known.get(canonical_name(word))
        if meaning is None:
            if word in FUNCTIONS or canonical_name(word) in self._own_functions:
                raise self._refusal(f"{word} is a function, as in {word}(...)", sure=True)
            raise InputError(f"unknown name '{word}'; {self._hint(word)}")
        return meaning

    def _hint(self, word: str) -> str:
        """Return what the user may have meant by an unknown name."""
        from sgmpi.case.reading import synonyms
        from sgmpi.case.reading.syntax_hints import formula_hint

        if advice := synonyms.NAMES.get(word) or formula_hint(word):
            return advice
        if product := self._factors(canonical_name(word)):
            return f"did you mean '{product}'?"
        if re.fullmatch(synonyms.UNIT_WORDS, word) and len(word) > 1:
            return synonyms.UNITS
        return suggest(word, self._known)

    def _factors(self, word: str, last: Collection[str] = ()) -> str | None:
        """Return a word as a product of known names, such as k*x for kx, or None if it is not one.

        The last factor may also be one of the names in `last`.
        """
        found = {0: ""}  # a product for each length of the word's start that has one
        for end in range(1, min(len(word), 40) + 1):
            for start in list(found):
                if word[start:end] in self._known or (end == len(word) and word[start:] in last):
                    found.setdefault(end, f"{found[start]}*{word[start:end]}")
        return found.get(len(word), "")[1:] or None

    def _function(self, word: str, given: int) -> Function:
        """Return the function of this name, if it takes the `given` number of arguments."""
        functions: dict[str, tuple[Any, int]] = {**FUNCTIONS}
        functions |= {name: (each, 1) for name, each in self._own_functions.items()}
        word = canonical_name(word) if canonical_name(word) in self._own_functions else word
        if word not in functions:
            from sgmpi.case.reading import synonyms
            from sgmpi.case.reading.syntax_hints import formula_hint

            if word in self._known or word[0] in ".0123456789":
                raise self._refusal(f"write {word}*(...) for a product", sure=True)
            hint = None if word.isascii() else formula_hint(word)
            if product := self._factors(word, functions):
                hint = f"did you mean '{product}'?"
            hint = hint or suggest(word, functions, synonyms.FUNCTIONS)
            raise InputError(f"unknown function '{word}'; {hint}")
        function, wanted = functions[word]
        if given != wanted:
            cause = f"{word} takes {plural(wanted, 'argument')}, not {given}"
            raise self._refusal(cause, sure=True)
        return function


Named = float | Expression | Tabulated | Profile  # what a name of the user's may stand for


def _run(program: Program, leaf: Callable[[Any], Any], apply: Callable[..., Any]) -> Any:
    """Run a program, with `leaf` to read each value or name and `apply` to call each function."""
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
    """Return a program's value as an array of floats, given its variables' values."""
    return _run(
        program,
        lambda entry: np.asarray(values[entry] if isinstance(entry, str) else entry, float),
        lambda function, *arguments: np.asarray(function(*arguments), float),
    )
