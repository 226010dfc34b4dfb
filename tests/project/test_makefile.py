"""Which CuPy `make` installs. A pip that only notes its arguments stands in for the real one."""

import os
import shutil

import pytest
from helpers import ROOT, command


@pytest.fixture
def make(tmp_path):
    shutil.copy(ROOT / "Makefile", tmp_path)
    (tmp_path / "pyproject.toml").touch()
    programs, log = tmp_path / ".venv" / "bin", tmp_path / "log"
    programs.mkdir(parents=True)
    scripts = {"pip": 'echo "$@" >> log', "gpulbm": "", "pytest": "", "uname": "echo $SYSTEM"}
    for name, script in scripts.items():
        (programs / name).write_text(f"#!/bin/sh\n{script}\n")
        (programs / name).chmod(0o755)

    def run(*arguments, system="Linux", status=0, cuda=""):
        """What pip installed, and "uninstall" where it did that."""
        log.write_text("")
        environment = {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}", "SYSTEM": system}
        command(
            *arguments, prefix=["make"], cwd=tmp_path, status=status, MAKEFLAGS="", CUDA=cuda, **environment
        )
        calls = [line.split() for line in log.read_text().splitlines()]
        return [words[-1] if words[0] == "install" else words[0] for words in calls]

    return run


def test_a_later_command_keeps_the_choice(make):
    assert make("run", "CUDA=cuda13") == [".[cuda13]"]
    assert make("test") == [".[test]"]
    assert make("run") == []


def test_another_choice_replaces_the_first(make):
    assert make("run") == [".[cuda12]"]
    assert make("run", cuda="cuda13") == ["uninstall", ".[cuda13]"]
    assert make("run", "CUDA=cuda12") == ["uninstall", ".[cuda12]"]


def test_an_environment_with_both_is_mended(make, tmp_path):
    for name in ("cuda12", "cuda13"):
        (tmp_path / ".venv" / f"{name}.installed").touch()
    assert make("run", "CUDA=cuda13") == ["uninstall", ".[cuda13]"]
    assert make("run") == []


def test_macos_gets_no_cupy(make):
    assert make("run", system="Darwin") == ["."]


def test_only_a_known_choice_is_taken(make):
    assert make("run", "CUDA=13", status=2) == []
    assert make("run", cuda="/usr/local/cuda") == [".[cuda12]"]  # As a cluster's module may set it
