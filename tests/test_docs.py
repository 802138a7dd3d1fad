"""The manual's examples run."""

import re
from pathlib import Path

import pytest

import fastpop

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    return [
        pytest.param(text, id=page.name)
        for page in PAGES
        for text in re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    ]


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_run(code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("text", [b for b in blocks("toml") if "[equations]" in b.values[0]])
def test_model_examples_load(text, model_file):
    assert fastpop.load_model(model_file(text)).states


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_exists_and_every_function_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    public = {name: getattr(fastpop, name) for name in fastpop.__all__}
    assert [name for name in public if name[0].islower() and f"`{name}(" not in manual] == []


def follow(command, name, language, model):
    """Save a page's first model, and run its commands."""
    page = (ROOT / "docs" / name).read_text("utf-8")
    Path(model).write_text(re.findall(rf"```{language}\n(.*?)```", page, re.S)[0])
    for line in re.findall(r"^fastpop (.*)", page, re.M):
        words, _, target = line.partition(" > ")
        done = command(words)
        assert done.returncode == 0, (line, done.stderr)
        if target:
            Path(target).write_text(done.stdout)


def test_the_imported_example_runs(command):
    follow(command, "importing.md", "ode", "grazing.ode")
    assert fastpop.load_model("grazing.toml").populations == ("prey", "pred")


def test_the_tutorial_runs_and_says_what_happens(command):
    follow(command, "tutorial.md", "toml", "grazing.toml")
    ends = sorted(a.state["plant"] for a in fastpop.open_result("large.h5").attractors)
    assert ends == pytest.approx([0, 0.7])
    hopf = [p for p in fastpop.open_result("branches.h5").points if p["type"] == "hopf"]
    assert [p["parameters"]["m"] for p in hopf] == pytest.approx([0.6])


@pytest.mark.slow
def test_the_managers_question_is_answered_as_the_page_says(command):
    follow(command, "yield.md", "toml", "stock.toml")
    model, page = fastpop.load_model("stock.toml"), (ROOT / "docs" / "yield.md").read_text("utf-8")
    for aim, levels in ("catch", {}), ("profit", {}), ("catch", {"x": 80}):
        found = fastpop.optimum(model, aim, {"E": (0, 8)}, above=levels)
        effort, edge = found.parameters["E"], found.collapse["parameters"]["E"]
        cells = f"{effort:.2f} | {found.mean['x']:.1f} | {found.auxiliary['catch']:.1f}"
        assert f"| {cells} | {edge / effort - 1:.0%} | {found.share:.0%} |" in page
