import numpy as np
import pytest

import fastpop
from fastpop.plots.style import colour

ALLEE = fastpop.load_model("open_access_allee")


def test_a_map_has_a_panel_per_price_with_cells_where_they_belong():
    result = fastpop.basins(ALLEE, {"p": [0.8, 1.4], "x": "120:1:9", "E": "1:100:7"})
    figure = fastpop.plot(result)
    assert [panel.get_title() for panel in figure.axes] == ["p = 0.8", "p = 1.4"]
    assert (figure.axes[1].get_xlabel(), figure.axes[1].get_ylabel()) == ("x", "E")
    expected = [[colour(id_) for id_ in row] for row in result.attractor[1, ::-1].T]
    np.testing.assert_allclose(figure.axes[1].collections[0].get_array(), expected)
    labels = [entry.get_text() for entry in figure.legends[0].get_texts()]
    assert "2: x and E coexist, equilibrium" in labels
    assert [panel.get_title() for panel in fastpop.plot(result, at={"p": 1.3}).axes] == ["p = 1.4"]


@pytest.mark.parametrize(
    ("axes", "samples", "labels"),
    [({}, None, ("", "")), ({"p": "1:1.6:9:log"}, None, ("p", "")), ({}, 30, ("x", "E")),
     ({"p": [1.2, 1.4]}, 30, ("x", "E")), ({"x": [9, 50], "p": [1.2, 1.4]}, None, ("x", "p")),
     ({"q": [0.01, 0.011], "x": [9, 50], "p": [1.2, 1.4], "E": [1, 9]}, None, ("x", "E"))],
)  # fmt: skip
def test_any_axes_can_be_drawn(tmp_path, axes, samples, labels):
    figure = fastpop.plot(fastpop.basins(ALLEE, axes, samples=samples), tmp_path / "map.png")
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == labels
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("suffix", [".png", ".svg", ".pdf"])
def test_only_our_own_pictures_are_replaced_unasked(tmp_path, suffix):
    path, run = tmp_path / f"run{suffix}", fastpop.simulate(ALLEE, 5)
    path.write_text("a photograph")
    with pytest.raises(fastpop.InputError, match="--force"):
        fastpop.plot(run, path)
    fastpop.plot(run, path, force=True)
    assert len(fastpop.plot(run, path).axes) == 2


def test_alternative_states_differ_in_the_legend_and_carry_their_branches():
    model = fastpop.from_equations({"x": "a + x - x^3"}, {"x": (-2, 2)}, parameters={"a": 0})
    [legend] = fastpop.plot(fastpop.basins(model, {"x": "-2:2:8"})).legends
    assert [text.get_text() for text in legend.texts] == [
        "0: equilibrium (x = -1)",
        "1: equilibrium (x = 1)",
    ]
    result, diagram = (
        fastpop.basins(model, {"x": "-2:2:8", "a": "-1:1:8"}),
        fastpop.branches(model, {"a": "-1:1"}),
    )
    lines = fastpop.plot(result, branches=diagram).axes[0].lines
    assert lines
    for x, a in (line.get_data() for line in lines):
        assert a == pytest.approx(x**3 - x, abs=1e-7)
