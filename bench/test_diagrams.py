"""A whole diagram over two parameters, against an orbit map of the same region."""

from pathlib import Path

import pytest

import fastpop

REGIONS = {
    "bazykin": {"a": "0:1", "d": "0:0.5"},
    "seasonal_predation": {"eps": "0:1", "K": "0.4:1.5"},
}


@pytest.mark.parametrize("name", REGIONS)
def test_a_diagram_against_an_orbit_map(name, race, report):
    model = fastpop.load_model(str(Path(__file__).with_name("models") / f"{name}.toml"))
    axes = {parameter: f"{ends}:200" for parameter, ends in REGIONS[name].items()}
    diagrams = []
    ours, theirs = race(
        lambda: diagrams.append(fastpop.branches(model, REGIONS[name])),
        lambda: fastpop.orbits(model, axes),
        rounds=1,
    )
    assert len(diagrams[-1].branches) >= 7 and not diagrams[-1].unexplained
    report(f"diagram of {name}, time against a 200 by 200 orbit map", ours / theirs, most=1)
