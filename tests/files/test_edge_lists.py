"""An edge list gives one graph however it is saved, or an error that says why."""

import bz2
import csv
import gzip
import io
import lzma

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dualkosz_sparse._ext.files.cells import Cells
from dualkosz_sparse._files.graph import read_graph
from dualkosz_sparse._files.network import GraphOptions
from dualkosz_sparse._files.source import FileError, FileOptions


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("edges") / "graph.txt"

    def read(content, meaning=None, **form):
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_graph(str(file), FileOptions(**form), GraphOptions(**meaning or {}))

    return read


def edges_of(graph):
    A, names = graph.A.toarray(), graph.labels.names
    assert np.array_equal(A, A.T)
    assert np.abs(A.sum(axis=1)).max() <= 1e-12 * A.max()
    pairs = zip(*np.nonzero(np.triu(A, 1)), strict=True)
    return {frozenset((names[i], names[j])): -A[i, j] for i, j in pairs}


def expected(*rows):
    return {frozenset(map(str, row[:2])): (*row, 1)[2] for row in rows}


WEIGHTED = expected((5, 7, 0.5), (7, 9, 2), (9, 5, 1234.5))
PLAIN = expected((5, 7), (7, 9), (9, 5))
NAMED = expected(("Zoë", "Ann Lee"), ("Ann Lee", "Bo"), ("Bo", "Zoë"))
SAVED = {
    "csv": ("5,7,0.5\n7,9,2\n9,5,1234.5", WEIGHTED),
    "old mac": ("5,7,.5\r7,9,2.\r9,5,1.2345E+03\r\x1a", WEIGHTED),
    "blanks": ("  5   7\t.5\n\n7\t\t9 2 # why\n9 5 1234.5  \n", WEIGHTED),
    "aligned tabs": ("5\t\t7\t0.5\n7\t\t9\t2\n9\t\t5\t1234.5\n", WEIGHTED),
    "padded": ("5 , 7 , 0.5,,\n,,,\n7, 9, 2 # why\n9,5,1234.5,\n", WEIGHTED),
    "semicolons": ("von;nach;Gewicht\n5;7;0,5\n7;9;2\n9;5;1.234,5\n", WEIGHTED),
    "spaces, commas": ("5 7 0,5\n7 9 2\n9 5 1234,5\n", WEIGHTED),
    "pipes, commas": ("5|7|0,5\n7|9|2,0\n9|5|1234,5\n", WEIGHTED),
    "quoted commas": ('5,7,"0,5"\n7,9,2\n9,5,"1\u202f234,5"\n', WEIGHTED),
    "thousands": ('5,7,0.5\n7,9,2\n9,5,"1,234.5"\n', WEIGHTED),
    "sep": ("sep=:\n5:7:0.5\n7:9:2\n9:5:1234.5\n", WEIGHTED),
    "reordered": ("WEIGHT,To,FROM\n0.5,7,5\n2,9,7\n1234.5,5,9\n", WEIGHTED),
    "title": ("Run,7\n\nsrc,dst,w\n5,7,.5\n7,9,2\n9,5,1234.5\n", WEIGHTED),
    "gephi": (
        "Source,Target,Type,Id,Label,Weight\n5,7,Undirected,0,,0.5\n"
        '7,9,Undirected,1,"two\nlines",2\n9,5,Undirected,2,,1234.5\n',
        WEIGHTED,
    ),
    "pandas": (",0,1,2\n0,5,7,0.5\n1,7,9,2\n2,9,5,1234.5\n", WEIGHTED),
    "filtered pandas": (",a,b\n4,5,7\n1,7,9\n8,9,5\n", PLAIN),
    "r": ('"V1" "V2"\n"1" 5 7\n"2" 7 9\n"3" 9 5\n', PLAIN),
    "id": ("ID,a,b\n1,5,7\n2,7,9\n3,9,5\n", PLAIN),
    "networkx": (
        "5 7 {'weight': 0.5}\n7 9 {'weight': 2}\n9 5 {'weight': 1234.5}\n",
        WEIGHTED,
    ),
    "networkx, bare": ("5 7 {}\n7 9 {}\n9 5 {}\n", PLAIN),
    "savetxt": (("{:.18e} {:.18e}\n" * 3).format(5, 7, 7, 9, 9, 5), PLAIN),
    "r, round": ("1e+05 7\n100000 9\n", expected((100000, 7), (100000, 9))),
    "floats": ("5,7.0\n7,9.0\n9,5.0\n", PLAIN),
    "snap": ("# Nodes: 3 Edges: 3\n# FromNodeId\tToNodeId\n5\t7\n7\t9\n9\t5\n", PLAIN),
    "times": ("# src dst time\n5 7 10\n7 9 11\n9 5 12\n", PLAIN),
    "title alone": ("The roads of our town\n5 7\n7 9\n9 5\n", PLAIN),
    "offset": (",,\n,from,to\n,5,7\n,7,9\n,9,5\n", PLAIN),
    "joined": ("\ufeffa,b\n5,7\n\ufeffa,b\n7,9\n#7,8\n9,5\n", PLAIN),
    "names": ("Zoë,Ann Lee\nAnn Lee,Bo\nBo,Zoe\u0308\u00a0\n", NAMED),
    "names, title": ("Friends\nZoë;Ann Lee\nAnn Lee;Bo\nBo;Zoë\n", NAMED),
    "names, quoted": ('u v\nZoë "Ann Lee"\n"Ann Lee" Bo\nBo Zoë\n', NAMED),
    "names, index": ("1,Zoë,Ann Lee\n2,Ann Lee,Bo\n3,Bo,Zoë\n", NAMED),
    "names, pandas": ("0,1\nZoë,Ann Lee\nAnn Lee,Bo\nBo,Zoë\n", NAMED),
    "zeros": ("7,007\n007,07\n", expected((7, "007"), ("007", "07"))),
    "letters": ("u,v\nc,d\n", expected("uv", "cd")),
    "node1": (
        "node1,node2\nnode2,node3\n",
        expected(("node1", "node2"), ("node2", "node3")),
    ),
    "one edge": ("a b 2", expected(("a", "b", 2))),
    "path": (
        "0 1 3\n1 2 1\n2 3 4\n3 4 1\n",
        expected((0, 1, 3), (1, 2, 1), (2, 3, 4), (3, 4, 1)),
    ),
    "ohms": ("a,b,Resistance (Ω)\n5,7,4\n", expected((5, 7, 0.25))),
    "long labels": (
        "abcdefgh,abcdefghi\nabcdefghi,abcdefg\n",
        expected(("abcdefgh", "abcdefghi"), ("abcdefghi", "abcdefg")),
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_forms(read, form):
    text, edges = SAVED[form]
    assert edges_of(read(text)) == edges


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_compression(read, encoding, pack):
    graph = read(pack("Zoë,Ann Lee\r\nAnn Lee,Bo\r\nBo,Zoë\r\n".encode(encoding)))
    assert edges_of(graph) == NAMED
    assert ("Windows-1252" in str(graph.notes)) == (encoding == "cp1252")


INDEXED = "1 5 7\n2 7 9\n3 9 5\n4 5 7\n"
PIPES = [(2, 1, 2), (3, 2, 3), (5, 3, 4), (7, 4, 1), (8, 1, 3)]
UNCLEAR = [
    *(
        (
            header + "".join(f"{k + shift},{a},{b}{rest}\n" for k, a, b in PIPES),
            "may or may not be an end",
            {"columns": ("2", "3")},
            expected(*(pipe[1:] for pipe in PIPES)),
        )
        for shift in (0, 100)
        for header, rest in [
            ("pipe,inlet,outlet,conductance\n", ",1"),
            ("pipe,inlet,outlet\n", ""),
            ("", ""),
        ]
    ),
    (
        "review,by,of,weight\n101,1,21,1\n105,2,21,1\n103,2,22,1\n109,3,23,1\n",
        "'of' may or may not be an end",
        {"columns": ("by", "of")},
        expected((1, 21), (2, 21), (2, 22), (3, 23)),
    ),
    *(
        (
            f"a{mark}b\nb{mark}c\na{mark}c\nx{inner}y{mark}a\n",
            "--delimiter",
            {"delimiter": mark},
            expected("ab", "bc", "ac", (f"x{inner}y", "a")),
        )
        for mark, inner in (" ;", " ,", ",;", "|,")
    ),
    *(
        (text, "always|punctuation", {"columns": columns}, expected(*edges))
        for text, columns, edges in [
            ("1 -> 2\n2 -> 3\n3 -> 1\n", ("1", "3"), [(1, 2), (2, 3), (3, 1)]),
            ("e 1 2\ne 2 3\ne 3 1\n", ("2", "3"), [(1, 2), (2, 3), (3, 1)]),
            ("(1, 2)\n(2, 3)\n", ("1", "2"), [("(1", "2)"), ("(2", "3)")]),
            ("1: 2\n2: 3\n", ("1", "2"), [("1:", 2), ("2:", 3)]),
            ("1,2\t5\n2,3\t7\n", ("1", "2"), [("1,2", 5), ("2,3", 7)]),
        ]
    ),
    (
        "a b\nb,c\nc,a\nc,d\n",
        "could be a heading or an edge",
        {"header": True},
        expected("ca", "cd"),
    ),
    (
        "5;7;1.234\n",
        "line 1: '1.234' could be 1234 or 1.234",
        {"decimal": ","},
        expected((5, 7, 1234)),
    ),
    ("5\t7\t1,234\n", "--decimal", {"decimal": ","}, expected((5, 7, 1.234))),
    (INDEXED, "count rows or name vertices", {"columns": ("2", "3")}, PLAIN),
    (
        "5 7 1082040961\n7 9 1082155839\n9 5 1082414391",
        "timestamps",
        {"columns": ("1", "2")},
        PLAIN,
    ),
    (
        ".5 5 7\n2 7 9\n1234.5 9 5\n",
        "looks like weights",
        {"columns": ("2", "3", "1")},
        WEIGHTED,
    ),
    (
        "src,dst,p,Q\n5,7,1,2\n",
        "'p' or column 'Q'",
        {"columns": ("src", "dst", "q")},
        expected((5, 7, 2)),
    ),
    (
        "who,whom\nZoë,Ann Lee\nAnn Lee,Bo\nBo,Zoë",
        "line 1.*--header",
        {"header": True},
        NAMED,
    ),
    (
        "source,sink\nsource,a\na,sink",
        "heading or an edge",
        {"header": False},
        expected(("source", "sink"), ("source", "a"), ("a", "sink")),
    ),
    ("Graph 1\n5 7\n7 9\n9 5\n", "heading or an edge", {"header": True}, PLAIN),
    ("9 3\n5 7\n7 9\n9 5\n", "the graph's size", {"header": True}, PLAIN),
    (
        "x,#y\n#y,z\n",
        "line 2.*--comments",
        {"comments": False},
        expected(("x", "#y"), ("#y", "z")),
    ),
    ("5:7\n7:9\n9:5\n", "one column", {"delimiter": ":"}, PLAIN),
    (
        "Я,b\n".encode("cp1251") + "é,b".encode(),
        "--encoding",
        {"encoding": "cp1251"},
        expected("Яb", ("Г©", "b")),
    ),
]


@pytest.mark.parametrize(("text", "cause", "form", "edges"), UNCLEAR)
def test_a_flag_settles_what_is_unclear(read, text, cause, form, edges):
    with pytest.raises(FileError, match=cause):
        read(text)
    assert edges_of(read(text, **form)) == edges


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows"),
        ("# only\nsource,target\n", "no rows"),
        ("5 7\n7 9 2\n9 5 1\n", "line 1: .* 2 columns where most rows have 3"),
        (
            "a,b,w\n5,7,1\n7,9,0,5\n9,5,1\n5,9,1",
            "line 3: .* 4 columns where the header",
        ),
        ("a,b,w\n5,7,1\n7,9,\n9,5,1\n", "line 3: column 'w' is empty"),
        ("5,7,1\n,9,1\n9,5,1\n", "line 2: column 1 is empty"),
        ("5,7,oops\n7,9,1\n9,5,1\n", "line 1: column 3 holds 'oops'"),
        ("a,b,oops\nb,c,1\nc,a,1\n", "line 1: 'a b oops' could be a heading"),
        ("a,b\nb,c,1\nc,a,1\n", "line 1: 'a b' could be a heading"),
        ("5,7,1\n7,9,nan\n9,5,1\n", "line 2: .*'nan'"),
        ("5,7,1\n7,9,1e999\n", "line 2: .*not a finite"),
        ("5,7,1e308\n7,9,1e308\n", "more than 1e308"),
        ("5,7,1\n7,9,\u22122\n", "line 2: .*weight of -2"),
        ("5;7;0,5\n7;9;0.5\n", "line 2: .*decimal mark"),
        ("from,to,length\n5,7,2\n", "--weights"),
        ('5,7\n"7,9\n9,5\n', "line 2: a quote is never closed"),
        ('5,7\n"7,9\n9",5\n', "line 2: .*line end"),
        ("5,7\n1.23457E+11,5\n", "line 2: .*lost digits"),
        ("5,7\n7,9\n9,NA\n", "line 3: .*missing value"),
        ("5 7 1 9\n7 9 1 9\n", "4 columns and no header"),
        ("% a path\n3 2\n2\n1 3\n2\n", "METIS"),
        ("3 3\n2 3\n1 3\n1 2\n", "METIS"),
        ("3 1 1\n2 5\n1 5\n\n", "METIS"),
        ("2 1 011 2\n1 1 2 5\n1 1 1 5\n", "METIS"),
        ("c roads\np sp 2 1\na 1 2 5\n", "DIMACS"),
        ("p edge 2 1\ne 1 2\n", "DIMACS"),
        ("*Vertices 2\n1 a\n2 b\n*Edges\n1 2\n", "Pajek"),
        ('{"nodes": [1, 2]}', "JSON"),
        ("\n".join(nx.generate_gml(nx.path_graph(2))), "GML"),
        ("\n".join(nx.generate_graphml(nx.path_graph(2))), "GraphML"),
        (gzip.compress(b"5 7\n" * 99, mtime=0)[:-9], "cannot be unpacked"),
        (bytes(range(256)), "binary"),
    ],
)
def test_faults_are_named(read, text, cause):
    with pytest.raises(FileError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("meaning", "weight"),
    [
        ({"directions": "max"}, 4),
        ({"repeats": "max"}, 3),
        ({"directions": "sum"}, 6),
        ({"directions": "mean"}, 3),
        ({"weights": "none"}, 1),
        ({"weights": "none", "repeats": "sum"}, 2),
        ({"weights": "resistance"}, 1 + 1 / 3),
    ],
)
def test_repeats_directions_and_loops(read, meaning, weight):
    text = "a b 1\na b 3\nb a 2\nb b 7\n"
    graph = read(text, {"directions": "max"} | meaning)
    assert edges_of(graph) == expected(("a", "b", weight))
    for note in (
        "repeats: 1,",
        "1 of 1 edge listed both ways",
        "self-loops: 1, dropped",
    ):
        assert note in str(graph.notes)
    grounded = read(text, {"loops": "ground", "directions": "max"})
    assert grounded.A.toarray().tolist() == [[4, -4], [-4, 11]]


@pytest.mark.parametrize(
    ("ends", "doubt"), [(("gnd", 1, 2), "numbers but 'gnd'"), ("aAb", "'a' and 'A'")]
)
def test_likely_slips_are_read_with_a_warning(read, ends, doubt):
    with pytest.warns(UserWarning, match=doubt):
        graph = read("{0} {1}\n{1} {2}\n{2} {0}\n".format(*ends))
    assert edges_of(graph) == expected(ends[:2], ends[1:], ends[::2])


def write_rows(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


NAMES = st.text("abé Z,;'\"=-|", min_size=1, max_size=12).map(lambda s: f"n{s}x")
WEIGHTS = st.floats(1e-6, 1e6).filter(lambda w: len(repr(w).partition(".")[2]) != 3)


@st.composite
def graphs(draw):
    labels = draw(st.sampled_from([st.integers(0, 30).map(str), NAMES]))
    ends = st.lists(labels, min_size=2, max_size=2, unique=True).map(tuple)
    pairs = draw(st.lists(ends, min_size=1, max_size=12, unique_by=frozenset))
    is_weighted = draw(st.booleans())
    return [(*pair, draw(WEIGHTS)) if is_weighted else pair for pair in pairs]


@settings(max_examples=200)
@given(graphs(), st.data())
def test_any_dialect_gives_the_same_graph(read, rows, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    delimiter, has_header = pick(",", ";", "\t"), pick(True, False)
    mark = "." if delimiter == "," else pick(".", ",")
    table = [[*row[:2], *(repr(w).replace(".", mark) for w in row[2:])] for row in rows]
    if has_header:
        case = pick(str.upper, str.lower, str.title)
        table.insert(0, [*map(case, ["source", "target", "weight"])][: len(rows[0])])
        if pick(True, False):
            table = [[k or "", *row] for k, row in enumerate(table)]
        table = pick([], [["Exported edges"], []]) + table
    table.insert(data.draw(st.integers(0, len(table))), pick([], ["", ""]))
    text = pick("", "# a remark\n") + write_rows(
        table,
        delimiter=delimiter,
        quoting=pick(csv.QUOTE_ALL, csv.QUOTE_MINIMAL) if has_header else csv.QUOTE_ALL,
        lineterminator=pick("\n", "\r\n"),
    )
    try:
        graph = read(text.encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    except FileError as error:
        # With a header, nothing is unclear. Without one, a refusal must say what to do.
        assert not has_header
        assert "--header" in str(error) or "METIS" in str(error)
    else:
        assert edges_of(graph) == expected(*rows)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=300)
@given(st.text('0123 ab,;\t"#.-e\n\n\né', max_size=60))
def test_any_text_is_a_graph_or_a_file_error(read, text):
    try:
        graph = read(text)
    except FileError as error:
        assert "graph.txt" in str(error) and "\n" not in str(error)
    else:
        assert all(weight > 0 for weight in edges_of(graph).values())


@given(st.lists(st.lists(st.text('ab,"\n é', max_size=10), max_size=4), max_size=6))
def test_cells_agree_with_the_csv_module(rows):
    text = write_rows(rows, quoting=csv.QUOTE_ALL, lineterminator="\n") + "\n"
    cells = Cells(text.encode(), ord(","), False)
    bounds = zip(cells.row_starts[:-1], cells.row_starts[1:], strict=True)
    found = [[cells.string(k) for k in range(*bound)] for bound in bounds]
    for row in rows:
        while row and not row[-1]:
            row.pop()
    assert found == [[cell.strip() for cell in row] for row in rows if row]


def test_many_labels_stay_apart(read):
    ends = np.random.default_rng(0).integers(0, 5000, (20_000, 2))
    rows = [(f"{'x' * (u % 20)}{u}", f"{'x' * (v % 20)}{v}") for u, v in ends if u != v]
    graph = read(write_rows([("from", "to"), *rows]))
    names, entries = graph.labels.names, graph.A.tocoo()
    pairs = zip(entries.row, entries.col, strict=True)
    found = {frozenset((names[i], names[j])) for i, j in pairs if i != j}
    assert found == set(expected(*rows))


@given(st.lists(st.from_regex(r"[0-9]{0,17}\.?[0-9]{0,17}\.?", fullmatch=True)))
@settings(max_examples=200)
def test_numbers_are_rounded_as_python_rounds_them(spellings):
    def value(text):
        return float(text) if text.strip(".") and text.count(".") < 2 else np.nan

    rows = "".join(f"{spelling},x\n" for spelling in ["0", *spellings])
    cells = Cells(rows.encode(), ord(","), False)
    found = cells.numbers(cells.row_starts[1:-1], ord("."))
    assert np.array_equal(found, list(map(value, spellings)), equal_nan=True)


def test_many_labels_of_all_lengths_stay_apart():
    rng = np.random.default_rng(0)
    draws = rng.integers(30, size=(2, 20_000)) * [[1], [7]]
    labels = [f"{'a' * run}{number or 'a'}" for run, number in draws.T]
    cells = Cells("\n".join([*labels, ""]).encode(), ord(","), False)
    distinct, codes = cells.distinct(cells.row_starts[:-1])
    assert distinct == list(dict.fromkeys(labels))
    assert [distinct[code] for code in codes] == labels
