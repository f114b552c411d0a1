"""The tokeniser agrees with the csv module, `float` and a dictionary."""

import csv
import io
from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from dualkosz_sparse._ext.files import cells


def split(text):
    data = text.encode()
    spans, row_starts, _ = cells.split_cells(data, ord(","), False)
    return data, spans, row_starts


@given(
    st.lists(st.lists(st.text('ab,"\n é', max_size=10), max_size=4), max_size=6),
    st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
)
def test_cells_agree_with_the_csv_module(rows, quoting):
    rows = [[cell.strip() for cell in row] for row in rows]
    csv.writer(text := io.StringIO(), quoting=quoting, lineterminator="\n").writerows(
        rows
    )
    data, spans, starts = split(text.getvalue() + "\n")
    bounds = pairwise(starts)
    found = [cells.read_texts(data, spans, np.arange(*bound)) for bound in bounds]
    for row in rows:
        while row and not row[-1]:
            row.pop()
    assert found == [row for row in rows if row]


@given(
    st.lists(
        st.from_regex(r"-?[0-9]{0,17}\.?[0-9]{0,17}(e-?[0-9]{0,2}|\.)?", fullmatch=True)
    )
)
@settings(max_examples=200)
def test_numbers_are_rounded_as_python_rounds_them(spellings):
    def value(text):
        try:
            return float(text)
        except ValueError:
            return np.nan

    data, spans, starts = split("".join(f"{each},7\n" for each in ["0", *spellings]))
    found = cells.read_numbers(data, spans, starts[1:-1])
    assert np.array_equal(found, list(map(value, spellings)), equal_nan=True)


def test_many_labels_of_all_lengths_stay_apart():
    draws = np.random.default_rng(0).integers(30, size=(2, 20_000)) * [[1], [7]]
    labels = [f"{'a' * run}{number or 'a'}" for run, number in draws.T]
    data, spans, starts = split("\n".join([*labels, ""]))
    firsts, codes = cells.number_texts(data, spans, starts[:-1])
    distinct = cells.read_texts(data, spans, firsts)
    assert distinct == list(dict.fromkeys(labels))
    assert [distinct[code] for code in codes] == labels
