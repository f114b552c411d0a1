"""The examples in the README, the manual and the docstrings run."""

import doctest
import re
from pathlib import Path

import pytest

import dualkosz_sparse

PROJECT = Path(__file__).resolve().parent.parent


@pytest.mark.parametrize(
    "page", ["README.md", "docs/usage.md", "docs/spsolve.md", "docs/paper.md"]
)
def test_code_blocks(page):
    blocks = re.findall(
        r"```python\n(.*?)```", (PROJECT / page).read_text("utf-8"), re.S
    )
    assert blocks
    exec("\n".join(blocks), {})


@pytest.mark.parametrize("name", dualkosz_sparse.__all__)
def test_docstrings(name):
    finder, runner = doctest.DocTestFinder(), doctest.DocTestRunner()
    documented = getattr(dualkosz_sparse, name)
    assert documented.__doc__
    for examples in finder.find(documented, globs={}):
        assert runner.run(examples).failed == 0


def test_the_map_of_the_paper_names_real_tests():
    named = re.findall(r"`(test_\w+)`", (PROJECT / "docs/paper.md").read_text("utf-8"))
    sources = "".join(f.read_text("utf-8") for f in PROJECT.glob("tests/test_*.py"))
    assert named
    assert [name for name in named if f"def {name}(" not in sources] == []
