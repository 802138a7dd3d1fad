import json
import re

import numpy as np
import pytest

import fastpop
from fastpop.cli.main import app

MAP = "basins open_access_allee --grid x=1:120:16 --grid E=1:100:16 --grid p=0.8:1.6:3"


def test_a_map_is_made_summarised_and_drawn(command, tmp_path):
    made = command(f"{MAP} -o map.h5 --json")
    assert "768 of 768 cells" in made.stderr
    summary = json.loads(made.stdout)
    assert (summary["cells"], summary["undecided"]) == (768, 0)
    assert summary["attractors"][1] | {"fraction": 0} == {
        "richness": 1, "biomass": 100,
        "auxiliary": {}, "auxiliary_minimum": {}, "auxiliary_maximum": {},
        "id": 1, "kind": "equilibrium", "survivors": ["x"], "state": {"x": 100, "E": 0},
        "minimum": {"x": 100, "E": 0}, "maximum": {"x": 100, "E": 0}, "mean": {"x": 100, "E": 0},
        "period": None, "exponents": pytest.approx([-0.2, -2]), "fraction": 0,
        "parameters": {"p": 0.8}, "without": [], "interval": None,
        "watched": None, "exponent_status": "measured", "neutral": False,
    }  # fmt: skip
    assert json.loads(command("summary map.h5 --json").stdout) == summary
    assert "x and E coexist" in command("summary map.h5").stdout
    assert command("plot map.h5 -o map.svg").returncode == 0
    assert sorted(entry.name for entry in tmp_path.iterdir()) == ["map.h5", "map.svg"]


def test_models_are_listed_and_shown(command):
    assert "may_leonard" in command("models").stdout
    assert "p = 1.7" in command("models open_access_allee:boom").stdout
    assert json.loads(command("models may_leonard --json").stdout)["parameters"] == {
        "a": 1.9,
        "b": 0.7,
    }


def test_a_trajectory_goes_to_json_csv_and_hdf5(command, tmp_path):
    words = "simulate open_access_allee --until 20 --set E=0 --json"
    printed = json.loads(command(f"{words} -o run.csv").stdout)
    assert printed["log_final"] == {"x": pytest.approx(np.log(100)), "E": None}
    last = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)[-1]
    assert last.tolist() == [20, *printed["final"].values()]
    command(f"{words} -o run.h5")
    assert json.loads(command("summary run.h5 --json").stdout) == printed


def test_a_trajectory_that_blows_up_says_when(command, model_file):
    ended = command("simulate", model_file({"x": "x^2"}), "--until", "5", "--json")
    assert ended.returncode == 1
    assert "stopped at t = 2 (blow_up)" in ended.stderr


def test_equilibria_are_tabulated(command):
    assert "4 feasible equilibria; 2 stable" in command("equilibria open_access_allee").stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [("models nothing", "unknown model"),
     ("simulate may_leonard --until nan", "finite"),
     ("simulate may_leonard --until 1 --set x=-1", "population"),
     ("simulate may_leonard --until 1 --set a", "NAME=VALUE"),
     ("equilibria may_leonard --set A=1", "Did you mean 'a'?"),
     ("equilibria may_leonard --set a=1,5", "must be a number"),
     (MAP, "--output"),
     (f"{MAP} -o no/map.h5", "does not exist"),
     (f"{MAP} -o map.png", "fastpop plot"),
     ("branches may_leonard --vary a=1:2 -o table.csv", "fastpop summary"),
     (f"{MAP} -o .", "not a regular file"),
     (f"{MAP} -o map.h5 --grid x=1:2:3", "twice"),
     (f"{MAP} -o map.h5 --set p=1", "both --set and --grid"),
     (f"{MAP} -o map.h5 --rtol 5", "rtol"),
     (f"{MAP} -o map.h5 --grid q=1:2:1e12", "GB of disk"),
     ("summary missing.h5", "no such file")],
)  # fmt: skip
def test_bad_input_gets_one_message_and_status_2(command, tmp_path, words, message):
    ended = command(words)
    assert (ended.returncode, ended.stdout) == (2, "")
    assert message in ended.stderr.splitlines()[-1]
    assert "cells (" not in ended.stderr
    assert list(tmp_path.iterdir()) == []


def test_bench_reports_consistent_figures(command, monkeypatch):
    from fastpop.batch import speed

    for name, small in {"CELLS": 64, "SIDE": 16, "ROUNDS": 1}.items():
        monkeypatch.setattr(speed, name, small)
    figures = json.loads(command("bench --threads 3 --json").stdout)
    assert list(figures["cells_per_second"]) == ["1", "2", "3"]
    flops = figures["share_of_peak"] * figures["peak_flops"] / figures["steps_per_second"]
    assert flops == pytest.approx(6 * 58 + 6 * 78)
    assert "million RK45 steps a second" in command("bench --threads 1").stdout


def test_bench_counts_only_steps_that_are_taken():
    from fastpop.batch import speed

    run = fastpop.ensemble(speed.competitors(6), [[0.5] * 6], 1e12, max_steps=speed.STEPS)
    assert run.status[0] == fastpop.Status.STEP_BUDGET


@pytest.mark.parametrize("name", [entry.callback.__name__ for entry in app.registered_commands])
def test_each_commands_help_has_an_example_that_uses_its_own_options(command, name):
    described = " ".join(command(name, "--help").stdout.split())
    example = re.search(rf"Example: fastpop {name}(.*?) (Arguments|Options):", described)[1]
    assert all(
        option in described.partition("Options:")[2] for option in re.findall(r" (-\S+)", example)
    )


def test_a_study_stands_for_its_output(command, tmp_path):
    study = 'task = "basins"\nmodel = "may_leonard"\noutput = "o.h5"\n[range]\nx = "0:9"\n[set]\na = 0.5'
    (tmp_path / "s.toml").write_text(study)
    assert command("run s.toml --shard 0/1").returncode == 0
    assert "fastpop merge" in command("status s.toml").stdout
    assert command("merge s.toml").returncode == 0
    assert fastpop.open_result("o.h5").settings["ranges"]["x"] == [0, 9]
