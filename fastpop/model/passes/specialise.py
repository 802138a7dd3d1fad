"""Fit a model's equations to the values that its parameters take in one run."""

from collections.abc import Mapping

from fastpop.model.model import Model
from fastpop.model.passes.corners import Span, find_corners, with_corners
from fastpop.model.passes.zeros import without_idle_terms


def specialise(model: Model, varied: Mapping[str, Span] | None = None) -> Model:
    """For a run in which only the `varied` parameters change, between their ends, and the efforts."""
    spans = {name: ends for name, ends in (varied or {}).items() if name in model.parameters}
    if model._fishery:
        spans = {k: (0.0, 1 + 2 * model.parameters[k]) for k in model._fishery.effort} | spans
    model = without_idle_terms(model, spans)
    return with_corners(model, find_corners(model, spans))
