"""Meaning comes from the format, an exact name or a flag. Otherwise it is asked for."""

import io
import pickle
from functools import partial

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from dualkosz_sparse import effective_resistance


def resistance(graph, one, other):
    pair = [graph.labels.index(str(label)) for label in (one, other)]
    return effective_resistance(graph.matrix, pair)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *((name, 400) for name in ("resistance_ohm", "R (Ω)", "kohm", "RESISTANCE")),
        *((name, 4 / 300) for name in ("admittance (1/ohm)", "conductance [mS]", "w")),
        *((name, 2) for name in ("id", "Timestamp", "year")),
    ],
)
def test_an_exact_name_tells_the_meaning(read, name, expected):
    graph = read(f"from,to,{name}\na,b,100\nb,c,300\n")
    assert resistance(graph, "a", "c") == pytest.approx(expected)


@pytest.mark.parametrize("columns", [None, "1,2,3"])
@pytest.mark.parametrize(
    "top",
    [
        *(f"from,to,{name}" for name in ("resistor", "length", "ohm/km", "r", "osmid")),
        "from,to,weight (ohm)",
        "von,nach,Widerstand",
        "# from,to,cost",
        "# resistances of our cables",
    ],
)
def test_any_other_name_is_a_question(read, top, columns):
    text = f"{top}\na,b,100\nb,c,300\n"
    with pytest.raises(ValueError, match="--weights"):
        read(text, columns=columns)
    for weights, expected in [
        ("resistance", 400),
        ("conductance", 4 / 300),
        ("none", 2),
    ]:
        graph = read(text, columns=columns, weights=weights)
        assert resistance(graph, "a", "c") == pytest.approx(expected)


def test_values_with_units_are_not_passed_over(read):
    with pytest.raises(ValueError, match="line 2: '4k7' in column 'resistor'"):
        read("from,to,resistor\na,b,4k7\nb,c,10k\n")


@pytest.mark.parametrize("stamp", [1700000000, 1700000000123, 20240131])
def test_timestamps_are_no_weights(read, stamp):
    with pytest.raises(ValueError, match="--weights"):
        read(f"5,7,{stamp}\n7,9,{stamp}\n")


@pytest.mark.parametrize("header", ["user,item", "userId,movieId", "customer,shop"])
def test_two_sides_that_share_numbers(read, header):
    text = f"{header},weight\n1,1,4\n1,2,4\n2,1,3\n2,2,5\n"
    with pytest.raises(ValueError, match="--bipartite"):
        read(text)
    graph = read(text, bipartite=True)
    assert graph.labels[2:] == [f"{header.split(',')[1]}:{k}" for k in (1, 2)]
    assert resistance(graph, 1, 2) == pytest.approx(1 / (12 / 7 + 20 / 9))
    assert len(read(text, bipartite=False, directions="max").labels) == 2


def test_sides_need_no_question_if_they_are_stated_or_apart(read):
    graph = read("% bip unweighted\n% 4 2 2\n1 1\n1 2\n2 1\n2 2\n")
    assert graph.labels == ["1", "2", "right:1", "right:2"]
    assert resistance(graph, 1, 2) == pytest.approx(1)
    assert read("user,item\n1,8\n2,8\n3,8\n").labels == list("1238")
    assert read("follower,followee\n1,1\n1,2\n2,3\n").labels == list("123")


def saved(save, content):
    save(file := io.BytesIO(), content)
    return file.getvalue()


MARKET = "%%MatrixMarket matrix coordinate "
THRICE = [(1, 2), (1, 2), (1, 2), (2, 3)]


@pytest.mark.parametrize(
    "content",
    [
        MARKET + "real general\n3 3 4\n1 2 1\n1 2 1\n1 2 1\n2 3 1\n",
        MARKET + "pattern symmetric\n3 3 4\n2 1\n2 1\n2 1\n3 2\n",
        saved(sp.save_npz, sp.coo_matrix(([True] * 4, np.transpose(THRICE)), (4, 4))),
        "% sym positive\n% 4 3 3\n1 2\n2 1\n1 2\n2 3\n",
        "% sym positive\n% 3 3 3\n1 2 2 170\n2 1 1 171\n2 3 1 172\n",
        "% asym positive\n1 2\n1 2\n1 2\n2 3\n",
        "\n".join(nx.generate_edgelist(nx.MultiGraph(THRICE))),
        "source,target,key\n1,2,0\n1,2,1\n1,2,2\n2,3,0\n",
    ],
    ids=range(8),
)
def test_repeats_add_up_where_the_format_says_so(read, content):
    assert resistance(read(content), 1, 3) == pytest.approx(4 / 3)
    once = read(content, repeats="max", directions="max", weights="none")
    assert resistance(once, 1, 3) == pytest.approx(2)


@pytest.mark.parametrize("top", ["# Nodes: 4 Edges: {}", "% sym unweighted\n% {} 4 4"])
def test_a_file_must_have_the_edges_that_it_declares(read, top):
    rows = "\n1 2\n2 3\n3 4\n"
    assert resistance(read(top.format(3) + rows), 1, 4) == pytest.approx(3)
    with pytest.raises(ValueError, match="only 3 of its 4 edges"):
        read(top.format(4) + rows)


def test_a_metis_file_is_refused_by_its_name(read):
    with pytest.raises(ValueError, match="METIS"):
        read("4 6 0\n2 3 4\n1 3 4\n1 2 4\n1 2 3\n", "k4.graph")
    assert read("1 2\n2 3\n", "path.graph", read_as="edges").labels == list("123")


def test_the_larger_triangle_of_an_adjacency_matrix_counts(read):
    with pytest.warns(UserWarning, match="--directions"):
        graph = read(saved(np.save, [[0, 2], [4, 0]]))
    assert resistance(graph, 0, 1) == pytest.approx(0.25)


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


def test_a_matrix_under_numbers_or_another_meaning_is_asked_about(read):
    with pytest.raises(ValueError, match="--as"):
        read("1,2,3\n0,1,0\n1,0,1\n0,1,0\n")
    text = "ohms,a,b\na,0,4\nb,4,0\n"
    with pytest.raises(ValueError, match="--weights"):
        read(text)
    assert resistance(read(text, weights="resistance"), "a", "b") == pytest.approx(4)


def test_rows_in_another_order_than_the_columns_are_refused(read):
    rows = [f"{3 - k},{row}" for k, row in enumerate(ROWS[::-1])]
    with pytest.raises(ValueError, match="--columns"):
        read("\n".join([",0,1,2,3", *rows]))


def test_labels_beside_the_rows_alone_need_the_flag(read):
    text = "\n".join(f"{side},{row}" for side, row in zip("abcd", ROWS, strict=True))
    assert resistance(read(text, read_as="adjacency"), "a", "c") == pytest.approx(2 / 3)


def test_what_stands_before_the_ends_is_no_end(read):
    assert read("timestamp,sender,recipient\n17,a,b\n18,b,c\n").labels == list("abc")
    with pytest.raises(ValueError, match="--columns"):
        read("pipe_id,upstream,downstream,weight\nP1,a,b,2\nP2,b,c,3\n")


SQUARES = {
    "transitions": [[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0.2, 0.4, 0.4]],
    "lazy transitions": np.eye(4) * 0.6 + 0.1,
    "absorbing": [[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 1]],
    "percentages": [[70, 30], [30, 70]],
    "counts": [[5, 2, 1], [3, 7, 2], [1, 4, 9]],
    "similarities": [[1, 0.2, 0.1], [0.2, 1, 0.3], [0.1, 0.3, 1]],
    "correlations": np.eye(4) * 0.8 + 0.2 * np.outer([1, 1, -1, 1], [1, 1, -1, 1]),
    "definite": [[4, 1], [1, 3]],
    "cyclic": [[1, 2, 0], [0, 1, 2], [2, 0, 1]],
}


@pytest.mark.parametrize("form", ["bare", "title", "header", "labels"])
@pytest.mark.parametrize("name", SQUARES)
def test_a_square_table_is_asked_about(read, name, form):
    A = np.array(SQUARES[name], float)
    letters, rows = "pqrs"[: len(A)], [",".join(f"{v:g}" for v in row) for row in A]
    if form == "labels":
        rows = [f"{letter},{row}" for letter, row in zip(letters, rows, strict=True)]
    top = {
        "title": "Table",
        "header": ",".join(letters),
        "labels": ",".join(" " + letters),
    }
    text = "\n".join([top.get(form, ""), *rows])
    with pytest.raises(ValueError, match="--as"):
        read(text)
    assert read(text, read_as="system").matrix.toarray() == pytest.approx(A)


@pytest.mark.parametrize("text", ["10,20\n20,30\n", "1 2 1\n2 3 1\n1 4 5\n"])
def test_a_short_path_is_plainly_an_edge_list(read, text):
    graph = read(text)
    assert graph.matrix.nnz == len(graph.labels) + 2 * text.count("\n")


def laplacian(size, seed):
    W = np.triu(np.random.default_rng(seed).uniform(0.5, 3, (size, size)), 1)
    return np.diag((W + W.T).sum(axis=1)) - W - W.T


def printed(A, form, as_market):
    rows = [" ".join(form % value for value in row) for row in A]
    if not as_market:
        return "\n".join(rows)
    top = f"%%MatrixMarket matrix array real general\n{len(A)} {len(A)}\n"
    return top + "\n".join(" ".join(rows).split())


@pytest.mark.parametrize("as_market", [False, True])
@pytest.mark.parametrize("form", ["%.2f", "%.4f", "%.3g", "%g", "%.8e", "%.12g"])
@pytest.mark.parametrize("L", [laplacian(6, 0), np.eye(7) * 7 / 3 - 1 / 3], ids="ab")
def test_a_laplacian_in_few_digits_is_asked_about(read, L, form, as_market):
    text = printed(L, form, as_market)
    for read_as in (None, "system"):
        with pytest.raises(ValueError, match="--rounded"):
            read(text, read_as=read_as)
    A = read(text, rounded=True).matrix.toarray()
    assert np.abs(A.sum(axis=1)).max() < 1e-14 and A == pytest.approx(L, abs=0.03)
    stored = np.array([[float(form % value) for value in row] for row in L])
    assert np.array_equal(read(text, rounded=False).matrix.toarray(), stored)


@pytest.mark.parametrize(("scale", "form"), [(1, "%.1f"), (1e7, "%g")])
def test_one_decimal_or_none(read, scale, form):
    with pytest.raises(ValueError, match="--rounded"):
        read(printed(scale * laplacian(6, 0), form, False))


@pytest.mark.parametrize(
    ("A", "form"),
    [
        (laplacian(6, 0), "%.18e"),
        (laplacian(6, 0) + 1e-9 * np.eye(6), "%.18e"),
        (laplacian(6, 0) + np.diag([1, 0, 0, 0, 0, 0]), "%.3f"),
        (np.eye(6) * 6.001 - 1, "%g"),
        (np.eye(6) * 1.5 - 0.25, "%g"),
    ],
)
def test_other_row_sums_are_as_stored(read, A, form):
    assert read(printed(A, form, False)).matrix.toarray() == pytest.approx(A, abs=1e-3)


@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
@pytest.mark.parametrize("kind", [np.array, sp.coo_matrix])
def test_matrix_market_agrees_with_scipy(read, kind, symmetry):
    A = laplacian(5, 1) + np.eye(5) - np.eye(5, k=2) * (symmetry == "general")
    write = partial(scipy.io.mmwrite, symmetry=symmetry, precision=17)
    assert np.array_equal(read(saved(write, kind(A))).matrix.toarray(), A)


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.float16, ">f8", ">i4"])
def test_arrays_of_any_real_type(read, dtype):
    graph = read(saved(np.save, np.array([[0, 1], [1, 0]], dtype)))
    assert graph.matrix.toarray().tolist() == [[1, -1], [-1, 1]]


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


@pytest.mark.parametrize("delimiter", " ,\t")
def test_networkxs_attributes(read, delimiter):
    graph, file = nx.Graph(), io.BytesIO()
    graph.add_edge("a", "b", colour="red, {dark}", weight=np.float64(2), length=3)
    graph.add_edge("a", "c", weight=1, length=6)
    graph.add_edge("b", "c", edge_weight=9, length=3, old={"id": 1, "weight": 7})
    nx.write_edgelist(graph, file, delimiter=delimiter)
    assert resistance(read(file.getvalue()), "a", "c") == pytest.approx(0.6)
    by_length = read(file.getvalue(), columns=[1, 2, "length"], weights="resistance")
    assert resistance(by_length, "a", "c") == pytest.approx(3)
    with pytest.raises(ValueError, match="--columns 1,2,resistor"):
        read("a b {'resistor': 3}\nb c {}\n")
    with pytest.raises(ValueError, match="--weights"):
        read(file.getvalue(), columns=[1, 2, "length"])


def test_the_result_is_plain_and_bad_keywords_are_named(read):
    graph = pickle.loads(pickle.dumps(read("7;5;0,5\n", decimal="comma")))
    assert isinstance(graph.matrix, sp.csr_array) and graph.labels == ["5", "7"]
    for flag in (
        "weights",
        "header",
        "decimal",
        "loops",
        "read_as",
        "delimiter",
        "skip",
    ):
        with pytest.raises(ValueError, match="'odd'"):
            read("1 2\n", **{flag: "odd"})
