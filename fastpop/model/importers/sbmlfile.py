"""Open an SBML document, and refuse whatever is more than ordinary differential equations."""

import re
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

import libsbml

from fastpop.errors import InputError

MAX_DEPTH = 400
_DISPLAY_PACKAGES = ("layout", "render", "groups", "l3v2extendedmath")
_DECLARATION = re.compile(r"\A(?:<\?xml[^>]*\?>)?")


def open_document(text: str) -> Any:
    """A document with a model that fastpop can hold whole."""
    # The text has been decoded, so whatever encoding it declares is out of date.
    text = _DECLARATION.sub(
        lambda old: '<?xml version="1.0" encoding="UTF-8"' + "\n" * old[0].count("\n") + "?>", text
    )
    _check_xml(text)
    document = libsbml.readSBMLFromString(text)
    if (model := document.getModel()) is not None:
        for element, what in sorted(
            _unsupported(document, model), key=lambda pair: pair[0].getLine()
        ):
            raise InputError(f"line {element.getLine()}: {what} is not supported.")
    for error in map(document.getError, range(document.getNumErrors())):
        if (error.isError() or error.isFatal()) and not _is_harmless(error.getErrorId()):
            lines = [line.strip() for line in error.getMessage().strip().split("\n")]
            detail = [line for line in lines if not line.startswith("Reference:")][-1]
            raise InputError(f"line {error.getLine()}: not valid SBML. {detail}")
    if model is None:
        raise InputError("the document holds no model.")
    return document


def _is_harmless(code: int) -> bool:
    """Faults in annotations and notes, and empty lists, change no equation."""
    empty = (libsbml.EmptyListElement, libsbml.EmptyListInReaction, libsbml.EmptyListInKineticLaw)
    return code // 100 in (104, 108, 994) or code in empty


def label(element: Any) -> str:
    """Such as "reaction 'growth'"."""
    kind = re.sub(r"[A-Z]", lambda capital: f" {capital[0].lower()}", element.getElementName())
    name = element.getId() or element.getName()
    return f"{kind} '{name}'" if name else kind


def _check_xml(text: str) -> None:
    """libSBML would expand entities, and it overflows its stack on deep nesting."""
    reader, depth = expat.ParserCreate(), 0

    def refuse(*_: object) -> None:
        raise InputError(f"line {reader.CurrentLineNumber}: a DOCTYPE is not supported.")

    def move(change: int) -> None:
        nonlocal depth
        if (depth := depth + change) > MAX_DEPTH:
            raise InputError(f"line {reader.CurrentLineNumber}: nested over {MAX_DEPTH} deep.")

    reader.StartDoctypeDeclHandler = refuse
    reader.StartElementHandler = lambda *_: move(1)
    reader.EndElementHandler = lambda name: move(-1)
    try:
        reader.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(
            f"line {error.lineno}: not valid XML: {expat.ErrorString(error.code)}."
        ) from None


def _unsupported(document: Any, model: Any) -> Iterator[tuple[Any, str]]:
    packages = [document.getPlugin(k).getPackageName() for k in range(document.getNumPlugins())]
    packages += map(document.getUnknownPackagePrefix, range(document.getNumUnknownPackages()))
    for package in packages:
        if package not in _DISPLAY_PACKAGES:
            yield document, f"the SBML package '{package}'"
    algebraic = [rule for rule in model.getListOfRules() if rule.isAlgebraic()]
    for element in (*model.getListOfEvents(), *model.getListOfConstraints(), *algebraic):
        yield element, f"the {label(element)}"
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield reaction, f"the fast {label(reaction)}"
    for function in model.getListOfFunctionDefinitions():
        if "sbml.org/annotations/distribution" in function.getAnnotationString():
            yield function, f"noise, from the {label(function)},"
