"""An edge list gives one graph however it is saved, or an error that says why."""

import bz2
import csv
import gzip
import io
import lzma
import re

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dualkosz_sparse._files.source import FileError


def edges_of(graph):
    A, names = graph.matrix.toarray(), graph.labels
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
    "semicolons": ("von;nach;weight\n5;7;0,5\n7;9;2\n9;5;1.234,5\n", WEIGHTED),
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
    "pandas": (",0,1,2\n4,5,7,0.5\n1,7,9,2\n2,9,5,1234.5\n", WEIGHTED),
    "empty cell": (
        "a,b,w,year,id\n5,7,.5,,1\n7,9,2,1999,2\n9,5,1234.5,2004,3\n",
        WEIGHTED,
    ),
    "metadata": ("By,us\nOn,Monday\nfrom,to\n5,7\n7,9\n9,5\n", PLAIN),
    "filtered pandas": (",a,b\n4,5,7\n1,7,9\n8,9,5\n", PLAIN),
    "r": ('"V1" "V2"\n"1" 5 7\n"2" 7 9\n"3" 9 5\n', PLAIN),
    "id as an end": ("id,up\n5,7\n7,9\n9,5\n", PLAIN),
    "id": ("ID,a,b\n1,5,7\n2,7,9\n3,9,5\n", PLAIN),
    "networkx": (
        "5 7 {'weight': 0.5}\n7 9 {'weight': 2}\n9 5 {'weight': 1234.5}\n",
        WEIGHTED,
    ),
    "networkx, bare": ("5 7 {}\n7 9 {}\n9 5 {}\n", PLAIN),
    "snap": ("# Nodes: 3 Edges: 3\n# FromNodeId\tToNodeId\n5\t7\n7\t9\n9\t5\n", PLAIN),
    "times": ("# src dst timestamp\n5 7 10\n7 9 11\n9 5 12\n", PLAIN),
    "title alone": ("The roads of our town\n5 7\n7 9\n9 5\n", PLAIN),
    "offset": (",,\n,from,to\n,5,7\n,7,9\n,9,5\n", PLAIN),
    "joined": ("\ufeffa,b\n5,7\n\ufeffA,B\n7,9\n#7,8\n9,5\n", PLAIN),
    "names": ("Zoë,Ann Lee\nAnn Lee,Bo\nBo,Zoe\u0308\u00a0\n", NAMED),
    "names, title": ("Friends\nZoë;Ann Lee\nAnn Lee;Bo\nBo;Zoë\n", NAMED),
    "names, quoted": ('from to\nZoë "Ann Lee"\n"Ann Lee" Bo\nBo Zoë\n', NAMED),
    "zeros": ("7,007\n007,07\n07,1\n", expected((7, "007"), ("007", "07"), ("07", 1))),
    "padded numbers": ('5,7\n" 7",9\n9\u00a0,5\n', PLAIN),
    **{
        f"{inner} in a label between {mark!r}": (
            f"a{mark}b\nb{mark}c\na{mark}c\nx{inner}y{mark}a\n",
            expected("ab", "bc", "ac", (f"x{inner}y", "a")),
        )
        for mark, inner in (" ;", " ,", ",;", "|,", ",#")
    },
    "labels like names": (
        "n0 n1\nn1 n2\nn3 n4\n",
        expected(("n0", "n1"), ("n1", "n2"), ("n3", "n4")),
    ),
    "labels like names, weighted": (
        "Bus 1,Bus 2,5\nBus 2,Bus 3,4\n",
        expected(("Bus 1", "Bus 2", 5), ("Bus 2", "Bus 3", 4)),
    ),
    "side note": ("from,to,w,\n5,7,.5,check\n7,9,2,\n9,5,1234.5,\n", WEIGHTED),
    "tabs, groups": (
        "a\tb\t1 200\nb\tc\t3 400\n",
        expected((*"ab", 1200), (*"bc", 3400)),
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
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_compression(read, encoding, pack):
    graph = read(pack("Zoë,Ann Lee\r\nAnn Lee,Bo\r\nBo,Zoë\r\n".encode(encoding)))
    assert edges_of(graph) == NAMED


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-32", "cp1251"])
def test_other_encodings_need_the_flag(read, encoding):
    data = "from,to\r\nЯ,b\r\nb,c\r\n".encode(encoding)
    with pytest.raises(FileError, match=r"not UTF-8; pass --encoding"):
        read(data)
    assert edges_of(read(data, encoding=encoding)) == expected("Яb", "bc")


INDEXED = "1 5 7\n2 7 9\n3 9 5\n4 5 7\n"
PIPES = [(2, 1, 2), (3, 2, 3), (5, 3, 4), (7, 4, 1), (8, 1, 3)]
UNCLEAR = [
    *(
        (
            header + "".join(f"{k + shift},{a},{b}{rest}\n" for k, a, b in PIPES),
            {"columns": "2,3"},
            expected(*(pipe[1:] for pipe in PIPES)),
        )
        for shift in (0, 100)
        for header, rest in [
            ("pipe,inlet,outlet,conductance\n", ",1"),
            ("pipe,inlet,outlet\n", ""),
            ("", ""),
        ]
    ),
    ("5 -> 7\n7 -> 9\n9 -> 5\n", {"columns": "1,3"}, PLAIN),
    ("5 pp 7\n7 pd 9\n9 pp 5\n", {"columns": "1,3"}, PLAIN),
    ("e 5 7\ne 7 9\ne 9 5\n", {"columns": "2,3"}, PLAIN),
    ("1,Zoë,Ann Lee\n2,Ann Lee,Bo\n3,Bo,Zoë\n", {"columns": "2,3"}, NAMED),
    (
        "1: 2\n2: 3\n",
        {"columns": "1,2", "header": False},
        expected(("1:", 2), ("2:", 3)),
    ),
    (INDEXED, {"columns": "2,3"}, PLAIN),
    (".5 5 7\n2 7 9\n1234.5 9 5\n0 5 9\n", {"columns": "2,3,1"}, WEIGHTED),
    ("5 7 1 9\n7 9 1 9\n", {"columns": "1,2"}, expected((5, 7), (7, 9))),
    ("src,dst,w,Ohms\n5,7,1,2\n", {"columns": "src,dst,ohms"}, expected((5, 7, 0.5))),
    ("5;7;1.234\n", {"decimal": "comma"}, expected((5, 7, 1234))),
    ("5\t7\t1,234\n", {"decimal": "comma"}, expected((5, 7, 1.234))),
    ("who,whom\nZoë,Ann Lee\nAnn Lee,Bo\nBo,Zoë", {"header": True}, NAMED),
    ("0,1\nZoë,Ann Lee\nAnn Lee,Bo\nBo,Zoë\n", {"header": True}, NAMED),
    ("0,1,2\n5,7,.5\n7,9,2\n9,5,1234.5\n", {"header": True}, WEIGHTED),
    ("0,1,2\n5,7,.5\n7,x,2\n", {"header": True}, expected((5, 7, 0.5), (7, "x", 2))),
    ("v1 v2\nv3 v4\n", {"header": False}, expected(("v1", "v2"), ("v3", "v4"))),
    (
        "hot,cold\nfrom,to\nup,down\n",
        {"header": False},
        expected(("hot", "cold"), ("from", "to"), ("up", "down")),
    ),
    (
        "Name,Friend,start,end\nAnn,Bo,2001,2005\n",
        {"columns": "1,2"},
        expected(("Ann", "Bo")),
    ),
    ("3,5,7\n8,7,9\n1,9,5\n12,5,7\n", {"columns": "2,3"}, PLAIN),
    ("u,v\nc,d\n", {"header": False}, expected("uv", "cd")),
    (
        "source,sink\nsource,a\na,sink",
        {"header": False},
        expected(("source", "sink"), ("source", "a"), ("a", "sink")),
    ),
    ("Graph 1\n5 7\n7 9\n9 5\n", {"header": True}, PLAIN),
    ("9 3\n5 7\n7 9\n9 5\n", {"header": True}, PLAIN),
    ("9 3\n5 7\n7 5\n7 9\n9 7\n9 5\n5 9\n", {"header": True}, PLAIN),
    ("9\n5 7\n7 9\n9 5\n", {"skip": 1}, PLAIN),
    ("\nFriends of Bo\nZoë;Ann Lee\nAnn Lee;Bo\nBo;Zoë\n", {"skip": 2}, NAMED),
    ("x,#y\n#y,z\n", {"comments": False}, expected(("x", "#y"), ("#y", "z"))),
    ("5,7.0\n7,9.0\n9,5.0\n", {"labels": "loose"}, PLAIN),
    ("1e+01 7\n10 9\n9 7\n", {"labels": "loose"}, expected((10, 7), (10, 9), (9, 7))),
    ("Zoë,Ann Lee\nann lee,Bo\nBo.,ZOË\n", {"labels": "loose"}, NAMED),
    ("a A\nA b\n", {"labels": "exact"}, expected("aA", "Ab")),
    ("5,7\n7,9\n9,NA\n", {"labels": "exact"}, expected((5, 7), (7, 9), (9, "NA"))),
    ("a b 2\nb a 6\n", {"directions": "sum"}, expected(("a", "b", 8))),
    ("a b 2\nb a 2\nb c 1\n", {"directions": "sum"}, expected((*"ab", 4), "bc")),
]


@pytest.mark.parametrize(("text", "flags", "edges"), UNCLEAR)
def test_the_flag_that_is_named_settles_it(read, text, flags, edges):
    with pytest.raises(FileError, match=f"; pass .*--{next(iter(flags))}"):
        read(text)
    assert edges_of(read(text, **flags)) == edges


LINES = (
    "bus0,bus1,ohms,built,kv\n1,2,10,,220\n2,3,40,1999,220\n3,4,5,2004\n4,5,8,,380\n"
)


@pytest.mark.parametrize("top", ["", "Lines\n\n", "# "])
@pytest.mark.parametrize("header", [None, True])
@pytest.mark.parametrize("columns", ["1,2,3", "BUS0,bus1,ohms"])
def test_an_empty_cell_does_not_hide_the_header(read, top, header, columns):
    if top == "# " and columns == "1,2,3":  # nothing shows that this is a header
        with pytest.raises(FileError, match="--header no" if header else "--weights"):
            read(top + LINES, header=header, columns=columns)
        return
    graph = read(top + LINES, header=header, columns=columns)
    assert edges_of(graph) == expected(
        (1, 2, 0.1), (2, 3, 0.025), (3, 4, 0.2), (4, 5, 0.125)
    )


@pytest.mark.parametrize("top", ["", "Roads\n", "# one two three\n", "1 2 3\n"])
def test_a_header_that_is_asked_for_never_takes_an_edge(read, top):
    with pytest.raises(FileError, match="may be a row of data; pass --header no"):
        read(top + "5 7 .5\n7 9 2\n9 5 1234.5\n5 1 1\n", header=True)


@pytest.mark.parametrize("top", ["# from to weight\n", "3 3\n"])
def test_a_header_that_is_asked_for_may_be_a_comment_or_a_size(read, top):
    assert edges_of(read(top + "5 7 .5\n7 9 2\n9 5 1234.5\n", header=True)) == WEIGHTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows"),
        ("# only\nsource,target\n", "no rows"),
        ("5 7\n7 9 2\n9 5 1\n", "line 1: it has 2 cells for 3"),
        ("a,b,w\n5,7,1\n7,9,0,5\n9,5,1\n5,9,1", "line 3: it has 4 cells for 3"),
        ("a,b,w\n5,7,1\n7,9,\n9,5,1\n", "line 3: column 'w' is empty"),
        ("5,7,1\n,9,1\n9,5,1\n", "line 2: column 1 is empty"),
        ("5,7,oops\n7,9,1\n9,5,1\n", "line 1: 'oops' in column 3"),
        ("a,b,oops\nb,c,1\nc,a,1\n", "line 1: 'a b oops' may be a row"),
        ("a,b\nb,c,1\nc,a,1\n", "line 1: 'a b' may be a row"),
        ("a b\nb,c\nc,a\nc,d\n", "line 1: 'a b' may be a row"),
        ("a,b,1\nfrom,to,w\nb,c,1\n", "line 1: 'a b 1' may be a row"),
        ("New York Boston {'weight': 2}\nBoston LA {}\nLA SF {}\n", "line 1"),
        ("a-b,2\nb,c,3\nc,d,4\n", "line 1: 'a-b 2' may be a row"),
        ("New York Boston 2\nAlbany Troy 3\nTroy Utica 4\n", "line 1: .*may be a row"),
        ("x,y,10k\nc,d,220\nd,x,330\n", "line 1: '10k'"),
        ("from,to\na,b\nb,#N/A\n", "line 3: .*slip"),
        ("1\t2\n2\t\\N\n3\t\\N\n", "line 2: .*slip"),
        ("| from | to |\n|---|---|\n| a | b |\n", "line 2: .*slip"),
        (",x,y\na,1,0\nb,0,1\nc,1,1\n", "--columns"),
        ("name,friend,town\nAnn,Bo,Oslo\n", "line 1: .*--header"),
        ("1 2\n2 3\n7\n", "line 3"),
        ("5,7,1\n7,9,nan\n9,5,1\n", "line 2: 'nan'"),
        ("5,7,1\n7,9,1e999\n", "line 2: .*not a finite"),
        ("5,7,1e308\n7,9,1e308\n", "more than 1e308"),
        ("5,7,1\n7,9,\u22122\n", "line 2: .*weight of -2"),
        ("5;7;0,5\n7;9;0.5\n", "line 2: .*decimal mark"),
        ("5:7\n7:9\n9:5\n", "columns, 1 if split at ' '"),
        ('5,7\n"7,9\n9,5\n', "line 2: a quote is never closed"),
        ('5,7\n"7,9\n9",5\n', "line 2: .*line end"),
        ("5,7\n1.23457E+11,5\n", "line 2: .*slip"),
        ("u,v\n1.23457E+17,1.2E+17\n", "line 2: .*slip"),
        ("% a path\n3 2\n2\n1 3\n2\n", "line 2|line 3"),
        ("3 3\n2 3\n1 3\n1 2\n", "line 1: .*--header"),
        ("c roads\np sp 2 1\na 1 2 5\n", "DIMACS"),
        ("p edge 2 1\r\ne 1 2\r\n", "DIMACS"),
        ("*Vertices 2\n1 a\n2 b\n*Edges\n1 2\n", "Pajek"),
        ('{"nodes": [1, 2]}', "JSON"),
        ("(1, 2)\n(2, 3)\n", "tuples"),
        ("ncols 2\nnrows 2\ncellsize 1\n1 2\n2 3\n", "raster"),
        ("\n".join(nx.generate_gml(nx.path_graph(2))), "GML"),
        ("\n".join(nx.generate_graphml(nx.path_graph(2))), "GraphML"),
        (gzip.compress(b"5 7\n" * 99, mtime=0)[:-9], "cannot be unpacked"),
        (bytes(range(128)), "binary"),
    ],
)
def test_faults_are_named(read, text, cause):
    with pytest.raises(FileError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("flags", "weight"),
    [
        ({}, 4),
        ({"repeats": "max"}, 3),
        ({"directions": "sum"}, 6),
        ({"directions": "mean"}, 3),
        ({"weights": "none"}, 1),
        ({"weights": "none", "repeats": "sum"}, 2),
        ({"weights": "resistance"}, 1 + 1 / 3),
    ],
)
def test_repeats_directions_and_loops(read, flags, weight):
    text = "a b 1\na b 3\nb a 2\nb b 7\n"
    graph = read(text, **{"directions": "max"} | flags)
    assert edges_of(graph) == expected(("a", "b", weight))
    for note in ("repeats: 1 ", "1 of 1 edges listed both", "self-loops: 1 "):
        assert note in str(graph.notes)
    grounded = read(text, loops="ground", directions="max")
    assert grounded.matrix.toarray().tolist() == [[4, -4], [-4, 11]]


@pytest.mark.parametrize("text", ["a b 2\nb a 2\nb c 1\nc b 1\n", "a b 2\nc b 1\n"])
def test_all_edges_or_none_listed_both_ways(read, text):
    assert edges_of(read(text)) == expected((*"ab", 2), "bc")


def test_a_label_is_text(read):
    text = "from,to\n" + "".join(f"{k:e},{k + 1:e}\n" for k in (10, 9))
    assert read(text).labels == [f"{k:e}" for k in (9, 10, 11)]
    assert read(text, labels="loose").labels == ["9", "10", "11"]
    text = 'from,to\n2,3\n3,"2,000"\ngnd,2\n'
    assert edges_of(read(text)) == expected((2, 3), (3, "2,000"), ("gnd", 2))


def write_rows(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


NAMES = st.text("abé z,;'\"=-|", min_size=1, max_size=12).map(lambda s: f"n{s}x")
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
        graph = read(text.encode(pick("utf-8", "utf-8-sig")))
    except FileError as error:
        # With a header, nothing is unclear. Without one, a refusal must say what to do.
        assert not has_header
        assert re.search("--(header|as|columns)", str(error))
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


def test_many_labels_stay_apart(read):
    ends = np.random.default_rng(0).integers(0, 5000, (20_000, 2))
    rows = [(f"{'x' * (u % 20)}{u}", f"{'x' * (v % 20)}{v}") for u, v in ends if u != v]
    graph = read(write_rows([("from", "to"), *rows]))
    names, entries = graph.labels, graph.matrix.tocoo()
    pairs = zip(entries.row, entries.col, strict=True)
    found = {frozenset((names[i], names[j])) for i, j in pairs if i != j}
    assert found == set(expected(*rows))
