"""The code in the README, the manual, the examples and the docstrings runs."""

import doctest
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dualkosz_sparse

PROJECT = Path(__file__).resolve().parent.parent
PAGES = {
    page.name: page.read_text("utf-8")
    for page in [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]
}
RUN_ELSEWHERE = {"petsc.md", "packages.md"}  # by test-mpi and test-packages
# What builds or benchmarks takes too long, so only its arguments are checked.
# tests/mpi runs the line with mpiexec.
COMMANDS = """
set -e
dualkosz() { "$PYTHON" -m dualkosz_sparse "$@"; }
make() { command make --dry-run -C "$PROJECT" "$@"; }
pip() { "$PYTHON" -m pip "$@" --help; }
mpiexec() { :; }
python() {
    case $1 in
    benchmarks/*) "$PYTHON" -c "$PARSE_ONLY" "$PROJECT/$1" "${@:2}" ;;
    *) "$PYTHON" -W error "$PROJECT/$1" "${@:2}" ;;
    esac
}
"""
PARSE_ONLY = """
import argparse, os, runpy, sys
parse = argparse.ArgumentParser.parse_args
argparse.ArgumentParser.parse_args = lambda parser: parse(parser) and sys.exit()
del sys.argv[0]
sys.path.insert(0, os.path.dirname(sys.argv[0]))
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.S)


def pages_with(language):
    return [page for page in PAGES if blocks(page, language)]


def test_no_block_escapes_by_its_language():
    for text in PAGES.values():
        languages = set(re.findall(r"(?m)^```(.*)", text)[::2])
        assert languages <= {"python", "sh", "text"} or text is PAGES["api.md"]


def test_the_api_page_is_what_the_docstrings_say():
    written = runpy.run_path(PROJECT / "docs/write_api.py")["page"]()
    assert PAGES["api.md"] == written, "run `make api`"


@pytest.mark.parametrize("page", sorted(set(pages_with("python")) - RUN_ELSEWHERE))
def test_python_blocks(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})


@pytest.mark.skipif(os.name != "posix" or not shutil.which("make"), reason="shell")
@pytest.mark.parametrize("page", pages_with("sh"))
def test_shell_blocks(page, tmp_path):
    names = {
        "PYTHON": sys.executable,
        "PROJECT": str(PROJECT),
        "PARSE_ONLY": PARSE_ONLY,
    }
    script = COMMANDS + "\n".join(blocks(page, "sh"))
    subprocess.run(
        ["bash", "-c", script], cwd=tmp_path, env=os.environ | names, check=True
    )
    if page == "examples.md":
        pictures = {file.stem for file in tmp_path.glob("*.png")}
        assert pictures == {file.stem for file in PROJECT.glob("examples/*.py")}


@pytest.mark.parametrize("name", dualkosz_sparse.__all__)
def test_docstrings(name):
    finder, runner = doctest.DocTestFinder(), doctest.DocTestRunner()
    documented = getattr(dualkosz_sparse, name)
    assert documented.__doc__
    assert re.search(rf"### `{name}[`.]", PAGES["api.md"])
    for examples in finder.find(
        documented, name, module=None if name == "gallery" else False, globs={}
    ):
        assert runner.run(examples).failed == 0


def test_the_map_of_the_paper_names_real_tests():
    named = re.findall(r"`(test_\w+)`", PAGES["paper.md"])
    sources = "".join(f.read_text("utf-8") for f in PROJECT.glob("tests/*/test_*.py"))
    assert named
    assert [name for name in named if f"def {name}(" not in sources] == []


def test_the_architecture_names_real_files():
    named = set(re.findall(r"`([\w/]+\.(?:pyx?|pxd|h))`", PAGES["architecture.md"]))
    folders = "_ext", "dualkosz_sparse", "tests"
    paths = [file for folder in folders for file in (PROJECT / folder).rglob("*.*")]
    missing = {name for name in named if not any(p.match(name) for p in paths)}
    assert named and missing <= {"setup.py"}
