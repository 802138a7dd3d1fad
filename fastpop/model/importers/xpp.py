"""XPPAUT's .ode files, as its manual describes them under "Structure of ODE files"."""

import contextlib
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from fastpop import checks
from fastpop.errors import InputError, shorten, unknown
from fastpop.model import parser
from fastpop.model.functions import RESERVED
from fastpop.model.importers.terms import (
    Term,
    free_name,
    infix,
    literal,
    starting_values,
    translating,
)
from fastpop.model.importers.xppformulas import Scope, UserFunction, translate
from fastpop.model.importers.xpplines import Line, opening_comment, statements

_NAME = parser.NAME.pattern
_DIRECTIVE = re.compile(r"(@)\s*(.*)|(#?[a-z]+)\s+([^\s=('/].*)", re.IGNORECASE)
"""XPPAUT knows a directive by the first letters of a word that a space follows."""
_UNSUPPORTED = {
    "#include": "another file",
    "b": "a boundary condition",
    "ex": "a call of a library",
    "g": "an event",
    "m": "a Markov process",
    "op": "another file",
    "so": "an algebraic equation",
    "sp": "a network",
    "t": "a lookup table",
    "v": "a Volterra equation",
    "w": "noise",
}
_EQUATION = re.compile(rf"({_NAME})\s*'|d({_NAME})\s*/\s*dt", re.IGNORECASE)
_PLAIN = re.compile(r"\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*")
_USUAL_OPTIONS = re.compile(
    r"meth\w*|total|trans\w*|dt\w*|njmp|nout|bounds?|a?tol\w*|axes|[xyz](p\w*|lo|hi|min|max)",
    re.IGNORECASE,
)
_APPLIED = re.compile(rf"({_NAME})\s*\((.*)\)")


def read_xpp(text: str) -> dict[str, Any]:
    """The tables of a model file, without ranges."""
    file = _File()
    for line in statements(text):
        with file.at(line):
            file.read(line)
    description = opening_comment(text)
    return ({"description": description} if description else {}) | file.tables()


def _settings(text: str) -> Iterator[tuple[str, str]]:
    """The names and values in a list such as `a=1, b=2 c`."""
    for entry in re.findall(r"[^\s,]+", "=".join(part.strip() for part in text.split("="))):
        name, equals, value = entry.partition("=")
        yield name, value if equals else "0"


def _number(text: str, name: str) -> float:
    return checks.number_from(text.translate(parser.TYPESET), f"the value of {name}")


class _File:
    """Gathers the statements, and translates formulas once all names are known."""

    def __init__(self) -> None:
        self.scope = Scope(names={"t": Term("t"), "pi": Term("pi")})
        self.declared: dict[str, int] = {}
        self.spellings: set[str] = set()
        self.parameters: dict[str, float] = {}
        self.formulas: dict[str, dict[str, Line]] = {
            kind: {}
            for kind in ("equations", "derived", "fixed", "auxiliary", "initial", "presets")
        }
        self.folded: list[Line] = []
        self.turn = math.tau

    @contextlib.contextmanager
    def at(self, line: Line) -> Iterator[None]:
        """Say on which line any fault or doubt lies."""
        with translating(f"line {line.number}"):
            yield
        for doubt in self.scope.doubts[:1]:
            warnings.warn(f"line {line.number}: {doubt}", stacklevel=1)
        self.scope.doubts.clear()

    def read(self, line: Line) -> None:
        """Take in one statement."""
        if found := _DIRECTIVE.fullmatch(line.text):
            self._directive(found[1] or found[3], line._replace(text=found[2] or found[4] or ""))
        elif "=" in line.text:
            left, _, right = line.text.partition("=")
            self._assignment(left.strip(), line._replace(text=right))
        elif line.text.lower() != "end":
            raise InputError(f"{shorten(line.text)} is no statement that fastpop knows.")

    def _directive(self, word: str, rest: Line) -> None:
        key = word.lower()
        for start, what in _UNSUPPORTED.items():
            if key.startswith(start):
                remedy = " Delete the line to use the equations alone." * (start == "b")
                raise InputError(
                    f"XPPAUT reads '{word}' as {what}, which is not supported.{remedy}"
                )
        if key == "@":
            for name, value in _settings(rest.text):
                self._option(name.lower(), rest._replace(text=value))
        elif key[0] in "pn":
            table = self.parameters if key[0] == "p" else self.scope.numbers
            for name, value in _settings(rest.text):
                table[self._declare(name, rest)] = _number(value, name)
        elif key[0] == "i":
            for name, value in _settings(rest.text):
                self._start(name, rest._replace(text=literal(_number(value, name)).text))
        elif key[0] == "a" and (found := re.fullmatch(r"([^\s=]+)\s*=(.*)", rest.text)):
            self._enter("auxiliary", found[1], rest._replace(text=found[2]))
        elif key == "set" and (found := re.fullmatch(r"([^\s{]+)\s*\{(.*)\}", rest.text)):
            self._enter("presets", found[1], rest._replace(text=found[2]))
        elif key != "only":  # It picks the columns of XPPAUT's own output.
            raise InputError(
                f"{shorten(f'{word} {rest.text}')} is no statement that fastpop knows."
            )

    def _option(self, name: str, value: Line) -> None:
        discrete = name.startswith("meth") and value.text.lower().startswith("d")
        if discrete or name.startswith("dll_"):
            what = "makes these difference equations" if discrete else "brings in a library"
            raise InputError(f"'{name}={value.text}' {what}, which is not supported.")
        if name == "fold":
            self.folded.append(value)
        elif name == "tor_per":
            self.turn = _number(value.text, name)
        elif name == "t0":
            start = _number(value.text, name)
            self.scope.names["t"] = infix(Term("t"), "+", literal(start)) if start else Term("t")
            if start:
                self.scope.doubts.append(
                    f"fastpop counts time from 0, so its t is XPPAUT's less {start:g}."
                )

    def _assignment(self, left: str, formula: Line) -> None:
        if found := _EQUATION.fullmatch(left):
            self._define("equations", found[1] or found[2], formula)
        elif found := _APPLIED.fullmatch(left):
            self._applied(found[1], "".join(found[2].lower().split()), formula)
        elif left == "0":
            raise InputError("'0=' brings in an algebraic equation, which is not supported.")
        elif left.startswith("!"):
            self._define("derived", left[1:].strip(), formula)
        else:
            self._define("fixed", left, formula)

    def _applied(self, name: str, inside: str, formula: Line) -> None:
        if inside == "0":
            if not (formula.in_array or _PLAIN.fullmatch(formula.text)):
                self.scope.doubts.append(
                    f"fastpop works out {name}(0), where XPPAUT takes only a leading number."
                )
            self._start(name, formula)
        elif inside == "t+1":
            raise InputError(f"'{name}(t+1)' is a difference equation, which is not supported.")
        elif re.search(r"\bint\s*[{[]", formula.text, re.IGNORECASE):
            raise InputError(f"'{name}({inside})' is a Volterra integral, which is not supported.")
        elif re.fullmatch(rf"{_NAME}(,{_NAME})*", inside):
            self._claim(name, formula)
            function = UserFunction(formula.number, inside.split(","), formula.text)
            self.scope.functions[name.lower()] = function
        else:
            raise InputError(f"the arguments of {name} must be names, not {shorten(inside)}.")

    def _claim(self, name: str, line: Line) -> None:
        if not parser.NAME.fullmatch(name):
            raise InputError(f"{shorten(name)} is not a name.")
        if (key := name.lower()) in RESERVED or key in parser.BUILT_IN:
            raise InputError(f"'{name}' is a built-in name. Choose another.")
        if key in self.declared:
            raise InputError(f"'{name}' is already defined on line {self.declared[key]}.")
        self.declared[key] = line.number

    def _declare(self, name: str, line: Line) -> str:
        """Returns its name in fastpop, which is spelled as it is here."""
        self._claim(name, line)
        self.spellings.add(spelling := free_name(name, self.spellings))
        self.scope.names[name.lower()] = Term(spelling)
        return spelling

    def _define(self, kind: str, name: str, formula: Line) -> None:
        self.formulas[kind][self._declare(name, formula)] = formula

    def _enter(self, kind: str, name: str, formula: Line) -> None:
        """For names that formulas cannot use, and which may therefore repeat those that they can."""
        if earlier := self.formulas[kind].get(name):
            raise InputError(f"'{name}' is already defined on line {earlier.number}.")
        self.formulas[kind][name] = formula

    def _start(self, name: str, formula: Line) -> None:
        self.formulas["initial"][name.lower()] = formula  # As in XPPAUT, the last one counts.

    def _state(self, name: str) -> str:
        term = self.scope.names.get(name.lower())
        if term is None or term.text not in self.formulas["equations"]:
            raise InputError(unknown("state", name, self.formulas["equations"]))
        return term.text

    def tables(self) -> dict[str, Any]:
        """Translate what has been read."""
        if not (states := list(self.formulas["equations"])):
            raise InputError("there is no differential equation, such as x'=-x or dx/dt=-x.")
        varying = [states, list(self.formulas["fixed"])]
        others = {*states, *varying[1]}
        names = [self.scope.names[key].text for key in self.declared if key in self.scope.names]
        self.scope.runs = [*varying, [name for name in names if name not in others]]
        equations, derived, fixed, auxiliary, starts = map(
            self._translated, ("equations", "derived", "fixed", "auxiliary", "initial")
        )
        self._check_unused_functions()
        self._check_derived(derived)
        constants = {name: literal(value).text for name, value in self.scope.numbers.items()}
        definitions = constants | derived | fixed
        at_start = {name: literal(value).text for name, value in self.parameters.items()}
        at_start |= definitions | dict.fromkeys(states, "0")
        for name, line in self.formulas["initial"].items():
            with self.at(line):
                at_start[self._state(name)] = starts[name]
        return {
            "parameters": self.parameters,
            "definitions": definitions,
            "equations": equations,
            "auxiliary": self._renamed(auxiliary),
            "initial": starting_values(at_start, states),
            "dynamics": {"angles": self._angles()} if self.folded else {},
            "presets": {
                name: self._preset(line) for name, line in self.formulas["presets"].items()
            },
        }

    def _translated(self, kind: str) -> dict[str, str]:
        table = {}
        for name, line in self.formulas[kind].items():
            with self.at(line):
                table[name] = translate(line.text, self.scope).text
        return table

    def _renamed(self, auxiliary: Mapping[str, str]) -> dict[str, str]:
        """XPPAUT lets them have any name, even a state's."""
        taken, table = {"t", *self.formulas["equations"]}, {}
        for name, formula in auxiliary.items():
            taken.add(title := free_name(name.replace("/", "_"), taken))
            table[title] = formula
        return table

    def _check_unused_functions(self) -> None:
        for name, function in self.scope.functions.items():
            if name not in self.scope.called:
                with self.at(Line(function.line, function.body)):
                    translate(
                        function.body, self.scope, dict.fromkeys(function.arguments, Term("0"))
                    )

    def _check_derived(self, derived: Mapping[str, str]) -> None:
        """XPPAUT works them out only when a parameter changes, so a state in one would be stale."""
        varying = {"t", *self.formulas["equations"], *self.formulas["fixed"]}
        for name, formula in derived.items():
            with self.at(self.formulas["derived"][name]):
                if used := sorted(parser.names_in(formula) & varying):
                    raise InputError(f"a derived parameter cannot use {used[0]}. Remove the '!'.")

    def _angles(self) -> list[str]:
        angles = []
        for line in self.folded:
            with self.at(line):
                if abs(self.turn / math.tau - 1) > 1e-3:
                    raise InputError(
                        f"'fold' with a tor_per of {self.turn:g}, not 2 pi, is not supported."
                    )
                angles.append(self._state(line.text))
        return list(dict.fromkeys(angles))

    def _preset(self, line: Line) -> dict[str, float]:
        values, settable = {}, {*self.parameters, *self.formulas["equations"]}
        with self.at(line):
            for name, value in _settings(line.text):
                term = self.scope.names.get(name.lower())
                if term and term.text in settable:
                    values[term.text] = _number(value, name)
                elif term or name.lower() in ("t0", "fold", "tor_per"):
                    raise InputError(f"'{name}' in a set is not supported.")
                elif _USUAL_OPTIONS.fullmatch(name):
                    self._option(name.lower(), line._replace(text=value))
                else:
                    self.scope.doubts.append(
                        f"'{name}' is no parameter or state, so it is taken for an option."
                    )
        return values
