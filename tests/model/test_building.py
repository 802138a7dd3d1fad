import json
import tomllib

import numpy as np
import pytest

import fastpop
from fastpop.model.tomltext import decode_toml, encode_toml
from tests.support import states_of

PAIR = {"hare": (0, 5), "lynx": (0, 5)}


def test_a_model_from_equations_follows_its_closed_form():
    model = fastpop.from_equations(
        {"θ": "g*θ"},
        {"θ": np.array([0, 1])},
        parameters={"λ": np.float32(0.5)},
        definitions={"g": "-λ"},
        initial={"θ": 0.8},
    )
    assert fastpop.simulate(model, 2).final["θ"] == pytest.approx(0.8 / np.e)


def test_lotka_volterra_rests_where_linear_algebra_says():
    growth, interactions = np.array([1, -0.5]), np.array([[-0.4, -0.7], [0.6, -0.1]])
    found = fastpop.equilibria(fastpop.lotka_volterra(growth, interactions, PAIR))
    inside = [x for x in states_of(found) if x.all()]
    np.testing.assert_allclose(inside, [np.linalg.solve(interactions, -growth)])


@pytest.mark.parametrize(
    ("build", "arguments", "message"),
    [("lotka_volterra", ([1], [[1]], PAIR), "names 2 states"),
     ("lotka_volterra", ([1, np.nan], np.eye(2), PAIR), "growth must be finite"),
     ("lotka_volterra", ([1, 1], [[1, 2], [3]], PAIR), "interactions must have rows of equal length"),
     ("from_equations", (["-x"], {"x": (0, 1)}), "equations must be a dictionary"),
     ("from_equations", ({"x": "-x"}, {}), "x has no range"),
     ("from_equations", ({"x\ny": "1"}, {}), "is not a name")],
)  # fmt: skip
def test_bad_arguments_are_named(build, arguments, message):
    with pytest.raises(fastpop.InputError, match=message):
        getattr(fastpop, build)(*arguments)


@pytest.mark.parametrize("name", fastpop.built_in_models())
def test_a_printed_model_is_the_same_model(name, command, model_file):
    for source in [name, *(f"{name}:{preset}" for preset in fastpop.load_model(name).presets[:2])]:
        path = model_file(command("models", source, "--toml").stdout)
        old, new = (json.loads(command("models", s, "--json").stdout) for s in (source, path))
        assert {key for key in old if old[key] != new[key]} <= {"name", "preset", "presets"}
        assert fastpop.load_model(path)._fishery == fastpop.load_model(source)._fishery


def test_greek_keys_and_pasted_spaces_and_signs_are_read_and_strings_are_left_alone():
    prose = "δ = \u22121\xa0"
    text = f"a = '''\n{prose}'''\nb = \"\\\"{prose}\" # it's\n[presets.été]\nδ\xa0=\xa0\u22121e\u22122\n"
    assert decode_toml(text) == {"a": prose, "b": f'"{prose}', "presets": {"été": {"δ": -0.01}}}


def test_any_text_survives_writing_and_reading():
    random, letters = np.random.default_rng(0), list("\"\"''\\\n#=δ\xa0\u2212 a.]")
    for _ in range(2000):
        key, value = ("".join(random.choice(letters, random.integers(1, 9))) for _ in range(2))
        document = {"table": {key: value, "δ": 1.5}}
        assert decode_toml(text := encode_toml(document)) == tomllib.loads(text) == document


def test_a_name_in_place_of_a_model_or_text_in_place_of_a_dictionary_is_explained():
    model = fastpop.load_model("may_leonard")
    for function, rest in {
        "simulate": [1],
        "ensemble": [[[1]], 1],
        "equilibria": [],
        "nash": [],
    }.items():
        with pytest.raises(fastpop.InputError, match="load_model"):
            getattr(fastpop, function)("may_leonard", *rest)
    for function in (fastpop.basins, fastpop.branches):
        with pytest.raises(fastpop.InputError, match="dictionary"):
            function(model, "a=1:2")
