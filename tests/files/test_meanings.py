"""A guess at what a file means is either safe, or a question that names the flag."""

import bz2
import gzip
import io
import lzma
import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from dualkosz_sparse import effective_resistance, read_graph
from dualkosz_sparse._files import source


@pytest.fixture
def read(tmp_path):
    def read(content, name="graph.txt", **flags):
        content = content if isinstance(content, bytes) else content.encode()
        (tmp_path / name).write_bytes(content)
        return read_graph(tmp_path / name, **flags)

    return read


def resistance(graph, one, other):
    pair = [graph.labels.index(str(label)) for label in (one, other)]
    return effective_resistance(graph.matrix, pair)


@pytest.mark.parametrize(
    ("name", "expected", "note"),
    [
        ("resistance_ohm", 400, "resistances"),
        ("R (Ω)", 400, "resistances"),
        ("lineResistance", 400, "resistances"),
        ("kohm", 400, "resistances"),
        ("conductance (1/ohm)", 4 / 300, "read as conductances (--weights)"),
        ("similarity", 4 / 300, "read as conductances (--weights)"),
        ("osmid", 2, "not used"),
        ("road_type", 2, "not used"),
        ("created_date", 2, "not used"),
    ],
)
def test_a_columns_name_tells_its_meaning(read, name, expected, note):
    graph = read(f"from,to,{name}\na,b,100\nb,c,300\n")
    assert resistance(graph, "a", "c") == pytest.approx(expected)
    assert note in str(graph.notes)


@pytest.mark.parametrize(
    "name", ["distance_km", "roadLength", "travel_time", "ohm_per_km", "x_pu", "r"]
)
def test_lengths_and_their_like_are_asked_about(read, name):
    text = f"from,to,{name}\na,b,100\nb,c,300\n"
    with pytest.raises(ValueError, match="--weights"):
        read(text)
    assert resistance(read(text, weights="resistance"), "a", "c") == pytest.approx(400)


@pytest.mark.parametrize("stamp", [1700000000, 1700000000123, 20240131])
@pytest.mark.parametrize("header", ["", "u,v,created\n"])
def test_timestamps_are_no_weights(read, header, stamp):
    with pytest.raises(ValueError, match=r"timestamps.*--columns"):
        read(f"{header}5,7,{stamp}\n7,9,{stamp}\n")


@pytest.mark.parametrize("header", ["user,item,rating", "userId,movieId,rating"])
def test_two_sides_that_share_numbers(read, header):
    text = f"{header}\n1,1,4\n1,2,4\n2,1,3\n2,2,5\n"
    with pytest.raises(ValueError, match="--bipartite"):
        read(text)
    graph = read(text, bipartite=True)
    assert graph.labels[2:] == [f"{header.split(',')[1]}:{k}" for k in (1, 2)]
    assert resistance(graph, 1, 2) == pytest.approx(1 / (12 / 7 + 20 / 9))
    assert len(read(text, bipartite=False, directions="max").labels) == 2


def test_sides_need_no_question_if_they_are_stated_or_apart(read):
    graph = read("% bip unweighted\n% 4 2 2\n1 1\n1 2\n2 1\n2 2\n")
    assert (len(graph.labels), resistance(graph, 1, 2)) == (4, pytest.approx(1))
    assert read("user,item\n1,8\n2,8\n").labels == ["1", "2", "8"]
    assert read("follower,followee\n1,1\n1,2\n").labels == ["1", "2"]


def test_directions_that_differ_are_announced(read):
    text = "from,to,resistance\na,b,2\nb,a,6\n"
    with pytest.warns(UserWarning, match="--directions"):
        assert resistance(read(text), "a", "b") == pytest.approx(2)
    assert resistance(read(text, directions="sum"), "a", "b") == pytest.approx(1.5)
    assert resistance(read("a b 2\nb a 2\nb c 1\n"), "a", "b") == pytest.approx(0.5)


ROWS = ["0,1,1,0", "1,0,1,0", "1,1,0,1", "0,0,1,0"]


@pytest.mark.parametrize(
    ("top", "sides", "ends"),
    [
        ([], "", (0, 2)),
        (["0,1,2,3"], "", (0, 2)),
        (["a,b,c,d"], "", "ac"),
        ([",0,1,2,3"], "0123", (0, 2)),
        (['"","a","b","c","d"'], "abcd", "ac"),
        (["a,b,c,d"], "abcd", "ac"),
        (['"","V1","V2","V3","V4"'], "1234", (1, 3)),
        (["Who knows whom", "name,a,b,c,d"], "abcd", "ac"),
    ],
)
@pytest.mark.parametrize("mark", [",", "\t", ";"])
def test_an_adjacency_matrix_in_text(read, top, sides, ends, mark):
    rows = [f"{side},{row}" for side, row in zip(sides, ROWS, strict=False)] or ROWS
    graph = read("\n".join(top + rows).replace(",", mark))
    assert resistance(graph, *ends) == pytest.approx(2 / 3)


def test_labels_beside_the_rows_alone_need_the_flag(read):
    text = "\n".join(f"{side},{row}" for side, row in zip("abcd", ROWS, strict=True))
    assert resistance(read(text, read_as="adjacency"), "a", "c") == pytest.approx(2 / 3)


def test_what_stands_before_the_ends_is_no_end(read):
    assert read("timestamp,sender,recipient\n17,a,b\n18,b,c\n").labels == list("abc")
    with pytest.raises(ValueError, match="--columns"):
        read("pipe_id,upstream,downstream,weight\nP1,a,b,2\nP2,b,c,3\n")


@pytest.mark.parametrize("rows", ["5,6,2\n6,7,2\n", "0,1,3.0\n1,2,2.5\n"])
def test_pandas_column_numbers_are_asked_about(read, rows):
    with pytest.raises(ValueError, match="--header"):
        read("0,1,2\n" + rows)
    assert len(read("0,1,2\n" + rows, header=True).labels) == 3


def test_a_row_with_attributes_is_never_a_title(read):
    with pytest.raises(ValueError, match="line 1"):
        read("New York Boston {'weight': 2}\nBoston LA {'weight': 3}\n")


def test_three_rows_of_three_could_be_either(read):
    text = "0,2,1\n2,0,1\n1,1,0\n"
    with pytest.raises(ValueError, match="--as"):
        read(text)
    assert resistance(read(text, read_as="adjacency"), 0, 1) == pytest.approx(0.4)
    assert resistance(read(text, read_as="edges"), 0, 2) == pytest.approx(1)


@pytest.mark.parametrize("lower", ["", "2 1 -1\n3 2 -1\n"])
def test_a_matrixs_entries_as_rows(read, lower):
    text = f"1 1 1\n1 2 -1\n2 2 2\n2 3 -1\n3 3 1\n{lower}"
    with pytest.raises(ValueError, match="--as system"):
        read(text)
    assert resistance(read(text, read_as="system"), 1, 3) == pytest.approx(2)


def test_a_size_line_above_edges_in_both_directions(read):
    text = "4 3\n0 1\n1 0\n1 2\n2 1\n2 3\n3 2\n"
    with pytest.raises(ValueError, match="--header"):
        read(text)
    assert read(text, header=True).labels == list("0123")


@pytest.mark.parametrize("delimiter", " ,\t")
def test_networkxs_attributes(read, delimiter):
    graph, file = nx.Graph(), io.BytesIO()
    graph.add_edge("a", "b", colour="red, {dark}", weight=np.float64(2), length=3)
    graph.add_edge("a", "c", weight=1, length=6)
    graph.add_edge("b", "c", edge_weight=9, length=3)
    nx.write_edgelist(graph, file, delimiter=delimiter)
    assert resistance(read(file.getvalue()), "a", "c") == pytest.approx(0.6)
    by_length = read(file.getvalue(), columns=[1, 2, "length"], weights="resistance")
    assert resistance(by_length, "a", "c") == pytest.approx(3)
    with pytest.raises(ValueError, match="--columns 1,2,length"):
        read("a b {'length': 3}\nb c {}\n")


@pytest.mark.parametrize(
    ("name", "text"), [("g.sif", "1 binds 2\n2 binds 3\n"), ("g", "1 pp 2\n2 pd 3\n")]
)
def test_interactions_between_the_ends(read, name, text):
    with pytest.raises(ValueError, match=r"SIF.*--columns 1,3"):
        read(text, name)
    assert resistance(read(text, name, columns="1,3"), 1, 3) == pytest.approx(2)


BANNER = "%%MatrixMarket matrix coordinate real symmetric\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ncols 2\nnrows 2\ncellsize 1\n1 2\n2 3\n", "ESRI raster"),
        (BANNER + "10000000 10000000 1\n2 1 1\n", "too large to believe"),
        (BANNER + "3 3 1\n2 1 " + "1" * 200_000 + "x\n", "line 3"),
        ("1,2\n2," + "x" * 2**24 + "\n", "line 2: .*limit of 16 MiB"),
    ],
    ids=["raster", "empty rows", "long number", "long line"],
)
def test_refusals_are_short_and_name_the_file(read, text, cause):
    with pytest.raises(ValueError, match=rf"graph\.txt.*{cause}") as refusal:
        read(text)
    assert len(str(refusal.value)) < 400


def test_a_long_comment_hides_nothing(read):
    assert read("# " + "x; " * 10**6 + "\n1 2\n2 3\n").labels == list("123")


def test_unpacking_has_a_limit(read, monkeypatch):
    monkeypatch.setattr(source, "MOST_UNPACKED", 2**20)
    archive = io.BytesIO()
    np.savez_compressed(archive, np.zeros((600, 600)))
    text = b"1 2\n" + b"\n" * 2**21
    for packed in (archive.getvalue(), *(m.compress(text) for m in (gzip, bz2, lzma))):
        with pytest.raises(ValueError, match="limit of 1 MiB"):
            read(packed)


def test_the_result_is_plain_and_bad_keywords_are_named(read):
    graph = pickle.loads(pickle.dumps(read("7;5;0,5\n", decimal="comma")))
    assert isinstance(graph.matrix, sp.csr_array) and graph.labels == ["5", "7"]
    for flag in ("weights", "header", "decimal", "loops", "read_as", "delimiter"):
        with pytest.raises(ValueError, match="'odd'"):
            read("1 2\n", **{flag: "odd"})
