"""The command line, from files to an answer."""

import bz2
import csv
import gzip
import io
import json
import lzma
import os
import subprocess
import sys
import threading
import zipfile

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from dualkosz_sparse import effective_resistance
from dualkosz_sparse._cli import status
from dualkosz_sparse._cli.main import main

GRAPH = nx.karate_club_graph()
ADJACENCY = sp.csr_array(nx.to_numpy_array(GRAPH))
LAPLACIAN = np.diag(ADJACENCY.sum(axis=1)) - ADJACENCY.toarray()
INVERSE = np.linalg.pinv(LAPLACIAN, hermitian=True, rcond=1e-12)
RESISTANCE = INVERSE[2, 2] + INVERSE[9, 9] - 2 * INVERSE[2, 9]
BANNER = "%%MatrixMarket matrix coordinate "


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nx.write_weighted_edgelist(GRAPH, "club.txt")
    save("path.csv", "10,20\n20,30\n")
    save("names.csv", "Ann,Bo\nBo,Cy\n")
    return tmp_path


def save(name, text):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text)


@pytest.fixture
def run(capsys):
    def run(line):
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return run


@pytest.fixture
def error_of(capsys):
    def error_of(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        error = capsys.readouterr().err
        assert code != 0 and error.count("\n") == 1
        return error

    return error_of


def potentials(name="x.csv"):
    with open(name, encoding="utf-8-sig", newline="") as file:
        return {row["vertex"]: float(row["potential"]) for row in csv.DictReader(file)}


def test_resistance_from_a_real_process():
    line = "-m dualkosz_sparse solve - --source 2 --sink 9"
    with open("club.txt") as file:
        child = subprocess.run(
            [sys.executable, *line.split()],
            stdin=file,
            capture_output=True,
            text=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
    assert (child.returncode, child.stderr) == (0, "")
    assert float(child.stdout.split()[-1]) == pytest.approx(RESISTANCE, rel=1e-10)


@pytest.mark.parametrize("method", ["multilevel", "toggle"])
def test_potentials_keep_their_labels(run, method):
    facts = run(f"solve club.txt --source 2 --sink 9 -o x.csv --method {method}")
    assert (facts["vertices"], facts["edges"], facts["converged"]) == (34, 78, True)
    assert facts["effective_resistance"] == pytest.approx(RESISTANCE, rel=1e-9)
    assert facts["residual"] < 1e-12 and facts["iterations"] > 0
    x = [potentials()[str(vertex)] for vertex in range(34)]
    assert x == pytest.approx(INVERSE[2] - INVERSE[9], abs=1e-10)


@pytest.mark.parametrize("read_as", ["system", "adjacency"])
@pytest.mark.parametrize(
    "name", ["A.mtx", "A.mtx.gz", "A.npz", "A.npy", "A.mat", "P.mat"]
)
def test_matrix_files(run, name, read_as):
    A = sp.csc_matrix(LAPLACIAN if read_as == "system" else ADJACENCY)
    scipy.io.mmwrite("A.mtx", A)
    with open("A.mtx", "rb") as file, gzip.open("A.mtx.gz", "wb") as packed:
        packed.write(file.read())
    sp.save_npz("A.npz", A)
    np.save("A.npy", A.toarray())
    scipy.io.savemat("A.mat", {"L": A, "b": np.ones(34), "title": "club"})
    scipy.io.savemat("P.mat", {"Problem": {"A": A, "Zeros": A, "name": "club"}})
    first = int(".m" in name)
    facts = run(f"solve {name} --source {2 + first} --sink {9 + first}")
    assert (facts["read_as"], facts["edges"]) == (read_as, 78)
    assert facts["effective_resistance"] == pytest.approx(RESISTANCE, rel=1e-9)


def test_a_flag_overrides_the_meaning(run, error_of):
    np.save("A.npy", [[1, 2.0], [2, 1]])
    line = "solve A.npy --source 0 --sink 1"
    assert "--as" in error_of(line)
    assert run(f"{line} --as adjacency")["effective_resistance"] == pytest.approx(0.5)
    assert "indefinite" in error_of(f"{line} --as system")
    save("b.csv", "3\n0\n")
    facts = run("solve A.npy --as system --rhs b.csv -o x.npy")
    assert np.load("x.npy") == pytest.approx([-1, 2])
    assert facts["method"] == "multilevel" and not facts["warnings"]


@pytest.mark.parametrize(
    "A",
    [-LAPLACIAN, abs(LAPLACIAN), LAPLACIAN + np.eye(34) - np.eye(34, k=1) / 2],
    ids=["negated", "signless", "directed"],
)
def test_the_command_refuses_resistances_as_the_library_does(error_of, A):
    with pytest.raises(ValueError, match="resistances are not defined") as refusal:
        effective_resistance(A, [2, 9])
    np.save("A.npy", A)
    assert str(refusal.value) in error_of("solve A.npy --as system --source 2 --sink 9")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("real general\n999999999999 999999999999 1\n1 1 1\n", "too large"),
        ("real general\n900000000 900000000 1\n1 1 1\n", "too large"),
        ("real general\n2 2 99999999999\n1 1 1\n", "line 2: this size does not fit"),
        ("real general\n2 2 1\n1 2 1,500\n", "line 3: '1,500'"),
        ("pattern general\n2 2 1\n1 2 5\n", "line 3"),
        ("real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "both triangles"),
        ("real general\n2 2 1\n1 3 1\n", "line 3: the matrix has no such"),
        ("real general\n2 2 1\n1 1.5 1\n", "line 3: the matrix has no such"),
        ("real general\n2 3 1\n1 2 1\n", "square"),
        ("real general\n2 2 1\n1 2 -1\n", "weight of -1"),
        ("complex general\n2 2 1\n1 2 1 1\n", "complex"),
    ],
)
def test_faulty_matrix_market(error_of, text, cause):
    save("A.mtx", BANNER + text)
    assert cause in error_of("solve A.mtx --source 1 --sink 2")


def test_faulty_archives(error_of):
    line = "solve {} --source 1 --sink 2"
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile("huge.npz", "w") as archive:
        archive.writestr("A.npy", header.getvalue())
    assert "limit" in error_of(line.format("huge.npz"))
    sp.save_npz("wide.npz", sp.coo_matrix(([1.0], ([0], [1])), shape=(10**9, 10**9)))
    assert "too large" in error_of(line.format("wide.npz"))
    arrays = {"data": [1.0], "indices": [7], "indptr": [0, 1, 1], "shape": (2, 2)}
    np.savez("bad.npz", format=b"csr", **arrays)
    assert "corrupt" in error_of(line.format("bad.npz"))
    scipy.io.savemat("two.mat", {"A": np.eye(2), "B": np.eye(2)})
    assert "['A', 'B']; pass --variable" in error_of(line.format("two.mat"))
    os.truncate("two.mat", 170)
    assert "damaged" in error_of(line.format("two.mat"))


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n0\n-1.5\n",
        "b\n1,5\n0\n\u22121,5\n",
        "1.5 0 -1.5",
        "30,-1.5\n10,1.5\n",
        "Currents\nVERTEX;Value\n10;1,5\n\n30;-1,5\n",
        "value,node\n1.5,10\n-1.5,30\n",
        "10 1,5\n30 -1,5\n",
        ",0\n10,1.5\n20,0\n30,-1.5\n",
        ",node,amps\n0,30,-1.5\n1,10,1.5\n",
        "bus,note,supply\n10,,1.5\n30,load,-1.5\n",
        "%%MatrixMarket matrix array real general\n3 1\n1.5\n0\n-1.5\n",
    ],
)
def test_right_hand_sides(run, text):
    save("b.csv", text)
    assert "effective_resistance" not in run("solve path.csv --rhs b.csv -o x.csv")
    assert potentials() == pytest.approx({"10": 1.5, "20": 0, "30": -1.5})


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("10.0 1,5\n30.0 -1,5\n", "--labels loose"),
        (",0\n0,1.5\n1,0\n2,-1.5\n", "--rhs-columns 2"),
        (",who,amps\n0,30,-1.5\n1,10,1.5\n", "--rhs-columns who,amps"),
        ("node,demand\n10,1.5\n30,-1.5\n", "--rhs-columns node,demand"),
        ("1,5\n0,0\n-1,5\n", "--rhs-decimal comma"),
        ("Supplies at 10 and 30\n10,1.5\n30,-1.5\n", "--rhs-skip 1"),
    ],
)
def test_unclear_right_hand_sides(run, error_of, text, flag):
    save("b.csv", text)
    assert flag.split()[0] in error_of("solve path.csv --rhs b.csv")
    run(f"solve path.csv --rhs b.csv -o x.csv {flag}")
    assert potentials() == pytest.approx({"10": 1.5, "20": 0, "30": -1.5})


@pytest.mark.parametrize("label", ["2,000", "2.000", "2.0", "02", "+2"])
def test_a_label_is_not_read_as_a_number(error_of, label):
    save("g.csv", "from,to\n1,2\n2,2000\n")
    save("b.csv", f'1,1\n"{label}",-1\n')
    assert f"no vertex '{label}'" in error_of(f"solve g.csv --source 1 --sink {label}")
    for flag in ("--rhs", "--fixed"):
        assert f"no vertex '{label}'" in error_of(f"solve g.csv {flag} b.csv")


@pytest.mark.parametrize(
    ("graph", "text", "cause"),
    [
        ("path", "1\n-1\n", "without labels"),
        ("path", "10,1\n40,-1\n", "line 2: the graph has no vertex '40'"),
        ("path", "10,1\n10,-1\n", "line 2: '10' has a value already"),
        ("path", "node,x,y\n10,1,in\n30,-1,out\n", "--rhs-columns"),
        ("path", "10,1,2\n21,0,0\n30,-1,-2\n", "line 2: the graph has no vertex '21'"),
        ("path", ",a,b\n0,10,1\n1,21,0\n2,30,-1\n", "has no vertex '0'"),
        ("path", "1,1\n2,0\n3,-1\n", "line 1: the graph has no vertex '1'"),
        ("path", "10;1.234\n30;-1.234\n", "--rhs-decimal"),
        ("path", "10,1\n20,0\n-30,-1\n", "line 3: the graph has no vertex '-30'"),
        ("path", '"who" "amps"\n"10" 20 1\n"20" 30 -1\n', "line 1: 'who amps' may be"),
        ("path", "10=1\n20,1\n30,-1\n", "line 1"),
        ("path", "\x0c\n", "line 1: '' in column 1"),
        ("path", "10,nan\n30,1\n", "line 1"),
        ("names", "1\n0\n-1\n", "no order"),
        ("names", "Ann,one\nBo,1\nCy,-2\n", "line 1"),
    ],
)
def test_faulty_right_hand_sides(error_of, graph, text, cause):
    save("b.csv", text)
    assert cause in error_of(f"solve {graph}.csv --rhs b.csv")


@pytest.mark.parametrize("text", ["Ann,1\nCy,1\n", "Ann,1,1\nCy,-1,1\n"])
def test_unbalanced_supplies_are_refused(error_of, text):
    save("b.csv", text)
    error = error_of("solve names.csv --rhs b.csv -o x.csv")
    assert "sums to 2" in error and "vertex 'Ann'" in error and "--balance" in error
    assert not os.path.exists("x.csv")


def test_a_least_squares_answer_is_written_if_it_is_asked_for(run):
    save("b.csv", "Ann,9\n")
    assert run("solve names.csv --rhs b.csv -o x.json --balance")["converged"] is False
    with open("x.json") as file:
        assert json.load(file) == pytest.approx({"Ann": 5, "Bo": -1, "Cy": -4})


def test_a_component_with_no_fixed_vertex_is_written_as_null(run):
    save("two.csv", "Ann,Bo\nCy,Di\n")
    save("held.csv", "Ann,3\n")
    facts = run("solve two.csv --header no --fixed held.csv -o x.json")
    assert "holds vertex 'Cy'" in facts["warnings"][0]
    with open("x.json") as file:
        assert json.load(file) == {"Ann": 3, "Bo": 3, "Cy": None, "Di": None}


@pytest.mark.parametrize("packing", [gzip, bz2, lzma])
def test_output_is_compressed_as_its_suffix_says(run, packing):
    suffix = {gzip: "gz", bz2: "bz2", lzma: "xz"}[packing]
    run(f"solve path.csv --source 10 --sink 30 -o x.json.{suffix}")
    with packing.open(f"x.json.{suffix}") as file:
        assert json.load(file) == pytest.approx({"10": 1, "20": 0, "30": -1})


def test_labels_are_shortened_in_messages(error_of):
    save("long.csv", f"from,to\na,b\nb,{'x' * 100_000}\n")
    assert len(error_of("solve long.csv --source a --sink z")) < 400


def test_an_error_after_reading_says_how_the_file_was_read(error_of):
    save("g.csv", "Some title\nfrom;to\na;b\nb;c\n")
    error = error_of("solve g.csv --source a --sink z")
    assert "split at ';'" in error and "is skipped as a title" in error


def test_labels_do_not_become_formulas_and_can_be_read_back(run):
    save("g.csv", "from,to\n=1+1,@a\n@a,-b\n-b,'c\n'c,Zoë\n")
    run("solve g.csv --source =1+1 --sink Zoë -o x.csv")
    assert list(potentials()) == ["'=1+1", "'@a", "'-b", "''c", "Zoë"]
    run("solve g.csv --rhs x.csv -o x.json")
    with open("x.json") as file:
        assert json.load(file) == pytest.approx(
            {"=1+1": 5, "@a": 3, "-b": 0, "'c": -3, "Zoë": -5}
        )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required"),
        ("solve path.csv", "either --rhs"),
        ("solve path.csv --source 10", "either --rhs"),
        ("solve none.csv --source 10 --sink 20", "none.csv: No such file"),
        (
            "solve path.csv --source 1 --sink 20",
            "no vertex '1'; the first is '10'",
        ),
        ("solve path.csv --source 10 --sink 20 --rtol nan", "--rtol"),
        ("solve path.csv --source 10 --sink 20 --workers 0", "workers"),
        ("solve path.csv --source 10 --sink 20 -o path.csv", "overwritten"),
        ("solve path.csv --source 10 --sink 20 -o no/x.csv", "folder"),
        ("solve names.csv --source Ann --sink Bo -o x.npy", "labels"),
        ("solve path.csv --source 10 --sink 20 -o x.xlsx", "use .csv"),
        ("solve apart.csv --source 1 --sink 4", "infinite"),
        ("compare grid4d", "grid3d"),
        ("compare grid2d --plot x.doc", ".png"),
    ],
)
def test_errors_are_one_line(error_of, line, cause):
    save("apart.csv", "from,to\n1,2\n3,4\n")
    assert cause in error_of(line)


def test_output_is_whole_or_absent(error_of, folder, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    save("x.csv", "old")
    before, line = set(folder.iterdir()), "solve club.txt --source 2 --sink 9 -o x.csv"
    assert "did not converge" in error_of(f"{line} --rtol 1e-30")
    monkeypatch.setattr(os, "fsync", fail)
    assert "x.csv: No space" in error_of(line)
    assert (folder / "x.csv").read_text() == "old" and set(folder.iterdir()) == before


def test_progress_shows_on_a_terminal_and_is_cleared(monkeypatch):
    drawn = threading.Event()

    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def flush(self):
            drawn.set()

    monkeypatch.setattr(sys, "stderr", Terminal())
    with status.Status() as line:
        line.begin("solving")
        assert drawn.wait(60)
    shown = sys.stderr.getvalue().split("\r")
    assert shown[1].startswith("solving ...") and shown[-2].isspace()


def test_compare(run, folder):
    pytest.importorskip("matplotlib")
    facts = run("compare club.txt --peers spsolve --plot race.png")
    assert [row["status"] for row in facts["runs"]] == ["solved"] * 2
    assert (folder / "race.png").read_bytes().startswith(b"\x89PNG")
    assert run("compare path --size 50 --peers dualkosz")["vertices"] == 50


@pytest.mark.parametrize(
    ("text", "titles"),
    [
        ("30,-1.5,-2\n10,1.5,2\n", "12"),
        ("node,day,night\n10,1.5,2\n20,0,0\n30,-1.5,-2\n", ["day", "night"]),
        ("u,v,node\n1.5,2,10\n-1.5,-2,30\n", "uv"),
        (",node,a,c\n0,30,-1.5,-2\n1,10,1.5,2\n", "ac"),
        (",a,b\n10,1.5,2\n20,0,0\n30,-1.5,-2\n", "ab"),
        ("1.5 2\n0 0\n-1.5 -2\n", "12"),
        (
            "%%MatrixMarket matrix array real general\n3 2\n1.5\n0\n-1.5\n2\n0\n-2\n",
            "12",
        ),
    ],
)
def test_several_right_hand_sides(run, error_of, text, titles):
    save("b.csv", text)
    expected = np.outer([1, 0, -1], [1.5, 2])
    for name in ("x.csv", "x.npy", "x.json"):
        run(f"solve path.csv --rhs b.csv -o {name}")
    with open("x.csv", encoding="utf-8") as table, open("x.json", "rb") as tree:
        header, *rows = csv.reader(table)
        assert json.load(tree)["30"] == pytest.approx(expected[2])
    assert header == ["vertex", *(f"potential {title}" for title in titles)]
    assert np.array(rows, float)[:, 1:] == pytest.approx(expected)
    assert np.load("x.npy") == pytest.approx(expected)
    assert "a race takes one" in error_of("compare path.csv --rhs b.csv")


def test_fixed_potentials(run, error_of):
    save("held.csv", "vertex,volts\nAnn,5\nCy,1\n")
    save("b.csv", "Ann,100\nBo,2\n")
    run("solve names.csv --fixed held.csv -o x.csv")
    assert potentials() == pytest.approx({"Ann": 5, "Bo": 3, "Cy": 1})
    run("solve names.csv --fixed held.csv --rhs b.csv -o x.csv")
    assert potentials() == pytest.approx({"Ann": 5, "Bo": 4, "Cy": 1})
    save("two.csv", "10,1,0\n30,0,4\n")
    run("solve path.csv --fixed two.csv -o x.npy")
    assert np.load("x.npy") == pytest.approx(np.array([[1, 0], [0.5, 2], [0, 4]]))
    save("three.csv", "20,1,2,3\n30,1,2,3\n")
    assert "same number" in error_of("solve path.csv --fixed two.csv --rhs three.csv")
    assert "has no vertex 'Ann'" in error_of("solve path.csv --fixed held.csv")
    assert "overwritten" in error_of("solve path.csv --fixed two.csv -o two.csv")
    assert "either" in error_of("solve path.csv --fixed two.csv --source 10 --sink 30")


def test_sets_of_sources_and_sinks(run, error_of):
    sources, sinks = [0, 1, 5], [33, 26]
    merged = np.eye(34)
    merged[sources], merged[sinks] = merged[0].copy(), merged[33].copy()
    inverse = np.linalg.pinv(merged.T @ LAPLACIAN @ merged, 1e-12, hermitian=True)
    x = merged @ (inverse[0] - inverse[33])
    flags = [f"--source {v}" for v in sources] + [f"--sink {v}" for v in sinks]
    facts = run(f"solve club.txt {' '.join(flags)} -o x.npy")
    assert (facts["source"], facts["sink"]) == (["0", "1", "5"], ["33", "26"])
    assert facts["effective_resistance"] == pytest.approx(x[0] - x[33], rel=1e-12)
    assert np.load("x.npy") == pytest.approx(x - x.mean())
    assert not facts["warnings"] and facts["max_error"] < 1e-12
    assert "both" in error_of("solve club.txt --source 1 --source 2 --sink 2")


def test_a_set_joins_components(run, error_of):
    save("apart.csv", "a,b,0.1\nb,c,0.3\nd,e,0.7\nf,g,1\n")
    facts = run("solve apart.csv --source a --source d --sink e")
    assert facts["effective_resistance"] == pytest.approx(1 / 0.7)
    assert "infinite" in error_of("solve apart.csv --source a --source d --sink f")


def test_columns_of_two_files_are_paired_by_name(run, error_of):
    save("b.csv", "junction,summer,winter\n20,2,4\n30,0,0\n")
    save("held.csv", "junction,winter,summer\n10,100,0\n30,100,0\n")
    run("solve path.csv --rhs b.csv --fixed held.csv -o x.npy")
    assert np.load("x.npy")[1] == pytest.approx([1, 102])
    save("held.csv", "junction,Winter (V),Summer (V)\n10,100,0\n30,100,0\n")
    run("solve path.csv --rhs b.csv --fixed held.csv -o x.npy")
    assert np.load("x.npy")[1] == pytest.approx([1, 102])
    save("held.csv", "junction,winter,spring\n10,100,0\n30,100,0\n")
    assert "pair by name" in error_of("solve path.csv --rhs b.csv --fixed held.csv")
    save("held.csv", "node,voltage,current\n10,5,0.1\n30,0,-0.1\n")
    assert "--fixed-columns" in error_of("solve path.csv --fixed held.csv")
    save("units.csv", "junction,winter,summer\n,m,m\n10,100,0\n30,100,0\n")
    assert "line 2" in error_of("solve path.csv --rhs b.csv --fixed units.csv")
    save("gap.csv", "junction,summer,winter\n10,-1,\n20,0.5,-1\n30,0.5,1\n")
    for flag in ("", "--rhs-header yes"):
        assert "line 2" in error_of(f"solve path.csv --rhs gap.csv {flag}")
