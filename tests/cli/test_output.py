"""`-o` loses no data, shows none to others, and writes no formula."""

import csv
import os
import re
import stat
import subprocess
import sys

import pytest

from dualkosz_sparse._cli.main import main
from dualkosz_sparse._files.output import replacing

needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs /dev and groups")
EDGES = "from,to\na,b\nb,c\n"
A_TO_C = ["--source", "a", "--sink", "c"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "g.csv").write_text(EDGES)
    return tmp_path


def solve(*words, **streams):
    command = [sys.executable, "-m", "dualkosz_sparse", "solve", *words, *A_TO_C]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    streams = dict.fromkeys(["stdout", "stderr"], subprocess.PIPE) | streams
    return subprocess.run(command, env=environment, text=True, **streams)


@needs_posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_the_draft_has_the_files_mode_and_group_before_its_first_byte(folder, mode):
    (target := folder / "x.csv").write_text("old")
    group = 12345 if os.geteuid() == 0 else os.getgroups()[-1]
    os.chown(target, -1, group)
    target.chmod(mode)
    with replacing("x.csv") as stream:
        draft = os.fstat(stream.fileno())
        stream.write(b"new")
    for found in (draft, target.stat()):
        assert (stat.S_IMODE(found.st_mode), found.st_gid) == (mode, group)
    assert target.read_text() == "new"


def test_a_read_only_file_stays(folder, capsys):
    (target := folder / "x.csv").write_text("old")
    target.chmod(0o444)
    assert main(["solve", "g.csv", *A_TO_C, "-o", "x.csv"]) == 1
    assert "read-only" in capsys.readouterr().err and target.read_text() == "old"


def test_the_file_on_standard_input_stays(folder):
    with open("g.csv") as edges:
        done = solve("-", "-o", "g.csv", stdin=edges)
    assert "it is an input" in done.stderr and (folder / "g.csv").read_text() == EDGES


@needs_posix
@pytest.mark.parametrize("stream", ["stdout", "stderr", "other"])
def test_an_open_log_is_appended_to(folder, stream):
    (folder / "log").write_text("earlier\n")
    with open("log", "a") as log:
        if stream == "other":
            path, streams = f"/dev/fd/{log.fileno()}", {"pass_fds": [log.fileno()]}
        else:
            path, streams = f"/dev/{stream}", {stream: log}
        assert solve("g.csv", "-o", path, **streams).returncode == 0
    assert (folder / "log").read_text().startswith('earlier\nvertex,potential\n"a",1')


@pytest.mark.parametrize("suffix", ["csv", "tsv"])
@pytest.mark.parametrize("title", ["x;=1+1;", "x,@a", "x\t+1", 'x;"=1', "x\n-a", "=1"])
def test_a_title_starts_no_formula_wherever_it_is_split(folder, title, suffix):
    with open("b.csv", "w", newline="") as file:
        csv.writer(file).writerows([("vertex", title, "y"), ("a", 1, 2), ("c", -1, -2)])
    assert main(["solve", "g.csv", "--rhs", "b.csv", "-o", f"x.{suffix}"]) == 0
    header = (folder / f"x.{suffix}").read_text().partition("potential y")[0]
    cells = [cell.strip('" ') for cell in re.split("[,;\t\n]", header)]
    assert len(cells) > 2 and not any(cell.startswith(tuple("=+-@")) for cell in cells)
