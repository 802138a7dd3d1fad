import subprocess
import sys

import pytest

from tests.support import model_text


@pytest.fixture
def model_file(tmp_path):
    """Write a model file, from its text or from the arguments of `model_text`."""

    def write(source, *arguments, name="model.toml", **keywords):
        text = source if isinstance(source, str) else model_text(source, *arguments, **keywords)
        path = tmp_path / name
        path.write_text(text, encoding="utf-8")
        return path

    return write


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run the command line in this process, in an empty folder."""
    from fastpop.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(main.stopping, "stop_on_signals", lambda: None)

    def run(*arguments):
        words = arguments[0].split() if len(arguments) == 1 else list(map(str, arguments))
        monkeypatch.setattr(sys, "argv", ["fastpop", *words])
        with pytest.raises(SystemExit) as ending:
            main.main()
        return subprocess.CompletedProcess(words, ending.value.code or 0, *capsys.readouterr())

    return run
