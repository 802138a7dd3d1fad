"""A file of each kind and format version, beside the summary that it gave when it was written."""

import json
from pathlib import Path

import pytest

from fastpop.batch.study import TASKS

FILES = sorted(Path(__file__).with_name("stored").glob("*.h5"))


def assert_keeps(old, new):
    """A later summary may say more, but nothing else."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_keeps(value, new[key])
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_keeps(*pair)
    else:
        assert new == pytest.approx(old)


def test_every_kind_has_a_file():
    assert {path.stem.partition("-")[0] for path in FILES} == set(TASKS)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_stored_file_still_opens_whole(path, command):
    summary = json.loads(command("summary", path, "--json").stdout)
    assert_keeps(json.loads(path.with_suffix(".json").read_text()), summary)
    assert command("plot", path, "-o", "picture.png").returncode == 0
