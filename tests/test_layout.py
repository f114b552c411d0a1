"""import-linter cannot see into kernels, so their imports are checked here."""

import re
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
ROWS = re.findall(
    r'"(.+)"',
    re.search(r"layers = \[(.*?)\]", (PROJECT / "pyproject.toml").read_text(), re.S)[1],
)
DEPTH = {
    name.strip(" _"): depth for depth, row in enumerate(ROWS) for name in row.split("|")
}


def test_kernels_are_imported_only_from_their_own_folder_or_one_above():
    package, uses = PROJECT / "dualkosz_sparse", []
    for file in [*PROJECT.glob("_ext/*/*.p*"), *package.glob("_ext/*/*.pyi")]:
        found = re.findall(r"(?m)^from \.{2,}_?(\w+)", file.read_text("utf-8"))
        uses += [(file, file.parent.name, used) for used in found]
    for file in package.glob("*/**/*.py"):
        user = file.relative_to(package).parts[0].strip("_")
        found = re.findall(r"from \.+_ext\.(\w+)", file.read_text("utf-8"))
        uses += [(file, user, used) for used in found]
    assert len(uses) > 100
    assert [u for u in uses if u[1] != u[2] and DEPTH[u[1]] >= DEPTH[u[2]]] == []
