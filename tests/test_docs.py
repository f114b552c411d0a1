"""The examples in the README, the manual and the docstrings run."""

import doctest
import importlib
import re
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parent.parent


@pytest.mark.parametrize("page", ["README.md", "docs/usage.md", "docs/paper.md"])
def test_code_blocks(page):
    blocks = re.findall(
        r"```python\n(.*?)```", (PROJECT / page).read_text("utf-8"), re.S
    )
    assert blocks
    exec("\n".join(blocks), {})


@pytest.mark.parametrize(
    "module",
    ["_api", "_solver", "_certificate", "_electrical", "_graph_tools", "gallery"],
)
def test_docstrings(module):
    results = doctest.testmod(importlib.import_module(f"dualkosz_sparse.{module}"))
    assert results.attempted > 0
    assert results.failed == 0


def test_the_map_of_the_paper_names_real_tests():
    named = re.findall(r"`(test_\w+)`", (PROJECT / "docs/paper.md").read_text("utf-8"))
    sources = "".join(f.read_text("utf-8") for f in PROJECT.glob("tests/test_*.py"))
    assert named
    assert [name for name in named if f"def {name}(" not in sources] == []
