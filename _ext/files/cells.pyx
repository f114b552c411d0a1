"""Split delimited text into cells, and read them as numbers or as labels.

With labels as text, csv and numpy.loadtxt take over twice as long on a long list.
Cell k is spans[k]: its first byte in the text, and its last byte + 1.
"""

from cpython.conversion cimport PyOS_string_to_double
from libc.math cimport NAN
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcmp, memcpy, strchr

from ..core.types cimport prefetch

import numpy as np

cdef enum:
    KEY, NUMBER, FIRST_BYTE, LENGTH, FIELDS  # of a hash table's row; 0 if it is free
    AHEAD = 8  # cells; each lookup in a large table would be a cache miss
    EXACT_DIGITS = 15  # so many are exact in a float64, as is their power of ten

cdef uint64_t GOLDEN_RATIO = 0x9E3779B97F4A7C15  # spreads keys over a hash table


def split_cells(bytes data, char delimiter, bint has_comments):
    """(spans, the first span of each row and their end, the first byte of each row).

    `data` ends in a newline and holds no NUL. Padding, quotes, empty rows and trailing
    empty cells are left out. A space as `delimiter` stands for any run of blanks.
    """
    cdef Py_ssize_t lines = data.count(b"\n"), rows = 0, count = 0, filled = 0
    cdef char tab = c" " if delimiter == c"\t" else c"\t"  # as padding
    cdef char other = c"\t" if delimiter == c" " else delimiter
    most_rows = min(lines, len(data) - lines) + 2
    breaks = data.count(delimiter) + (other != delimiter and data.count(other))
    cdef int64_t[:, ::1] spans = np.zeros((most_rows + breaks, 2), np.int64)
    cdef int64_t[::1] row_starts = np.zeros(most_rows, np.int64)
    cdef int64_t[::1] places = np.zeros(most_rows, np.int64)
    cdef const char* text = data
    cdef const char* place = text
    while place[0]:
        while place[0] in (c" ", tab):
            place += 1
        first = last = place
        if place[0] == c'"':
            while place[0] == c'"':  # a doubled quote goes on
                last = strchr(place + 1, c'"')
                if last == NULL:
                    raise EOFError(first - text)  # where the quote opens
                place = last + 1
            while place[0] in (c" ", tab) and delimiter != c" ":
                place += 1
        if last > first and place[0] in (delimiter, other, c"\n"):
            first += 1
        else:  # a quote that does not end its cell is a plain letter
            place = last = first
            while place[0] not in (delimiter, other, c"\n"):
                if has_comments and place[0] in b"#%" and (
                    (place == first and count == row_starts[rows])
                    or (place[0] == c"#" and is_remark(first, place))
                ):
                    place = strchr(place, c"\n")
                else:
                    place += 1
                    last = last if place[-1] in (c" ", tab) else place
        spans[count, 0], spans[count, 1] = first - text, last - text
        count, place = count + 1, place + 1
        filled = count if last > first else filled
        if place[-1] == c"\n":
            rows += filled > row_starts[rows]
            row_starts[rows], places[rows], count = filled, place - text, filled
    return spans.base[:count], row_starts.base[:rows + 1], places.base[:rows]


cdef bint is_remark(const char* cell, const char* mark) noexcept:
    """Whether a "#" stands apart, as a cell or after a number. A label may hold one."""
    while 0 < mark - cell < 100 and cell[0] in b"0123456789+-., \t":
        cell += 1
    return cell == mark and mark[-1] in b" \t" and mark[1] in b" \t\n"


def read_texts(bytes data, const int64_t[:, ::1] spans, const int64_t[::1] cells):
    cdef const char* text = data
    texts = [text[spans[k, 0]:spans[k, 1]].decode("utf-8") for k in cells]
    return [each.strip().replace('""', '"') for each in texts]


def read_numbers(bytes data, const int64_t[:, ::1] spans, const int64_t[::1] cells):
    """NaN where a cell is not a number as Python spells it."""
    cdef double[::1] values = np.empty(cells.shape[0])
    cdef char* text = data
    cdef char* end
    cdef int64_t k, whole, power
    for k in range(cells.shape[0]):
        first, last = text + spans[cells[k], 0], text + spans[cells[k], 1]
        end, whole, power = first, 0, 0
        while end < min(last, first + EXACT_DIGITS):
            if c"0" <= end[0] <= c"9":
                whole, power = 10 * whole + end[0] - c"0", 10 * power
            elif end[0] != c"." or power:
                break
            end, power = end + 1, power or end[0] == c"."
        values[k] = whole / <double>max(power, 1)  # one rounding, of exact values
        if end < last or not whole:
            try:
                values[k] = PyOS_string_to_double(first, &end, NULL)
            except ValueError:
                end = NULL
        values[k] = values[k] if end == last > first else NAN
    return values.base


def number_texts(bytes data, const int64_t[:, ::1] spans, const int64_t[::1] cells):
    """(the first cell with each distinct text, the number of each cell's text)."""
    cdef Py_ssize_t k, slot, first, length, total = cells.shape[0], count = 0
    codes = np.empty(total, np.int64)
    cdef uint64_t[::1] keys = codes.view(np.uint64)  # each gives way to its code
    cdef int64_t[::1] firsts = np.empty(total, np.int64)
    cdef int shift = 60
    cdef uint64_t[:, ::1] table = np.zeros((1 << (64 - shift), FIELDS), np.uint64)
    cdef const uint8_t* text = data
    for k in range(total):
        keys[k] = key_of(text + spans[cells[k], 0], text + spans[cells[k], 1])
    for k in range(total):
        if k + 2 * AHEAD < total:
            prefetch(&table[keys[k + 2 * AHEAD] >> shift, 0])
            row = &table[keys[k + AHEAD] >> shift, 0]
            prefetch(text + row[FIRST_BYTE] * (row[LENGTH] > 8))
        first, length = spans[cells[k], 0], spans[cells[k], 1] - spans[cells[k], 0]
        slot = keys[k] >> shift
        row = &table[slot, 0]
        while row[NUMBER] and (
            row[KEY] != keys[k] or row[LENGTH] != <uint64_t>length
            or (length > 8 and memcmp(text + row[FIRST_BYTE], text + first, length))
        ):
            slot = (slot + 1) & (table.shape[0] - 1)
            row = &table[slot, 0]
        if not row[NUMBER]:
            firsts[count], count = cells[k], count + 1
            row[KEY], row[NUMBER] = keys[k], count
            row[FIRST_BYTE], row[LENGTH] = first, length
        keys[k] = row[NUMBER] - 1
        if 2 * count > table.shape[0]:
            shift -= 1
            table = doubled(table, shift)
    return firsts.base[:count], codes


cdef inline uint64_t key_of(const uint8_t* place, const uint8_t* end) noexcept:
    """Texts of one length, up to eight bytes, have keys that differ."""
    cdef uint64_t key = 0, word = 0
    while end - place > 8:
        memcpy(&word, place, 8)
        key, place = (key ^ (key >> 29) ^ word) * GOLDEN_RATIO, place + 8
    while place < end:
        word, place = word << 8 | place[0], place + 1
    return (key ^ (key >> 29) ^ word) * GOLDEN_RATIO


cdef uint64_t[:, ::1] doubled(const uint64_t[:, ::1] table, int shift):
    cdef uint64_t[:, ::1] larger = np.zeros((2 * table.shape[0], FIELDS), np.uint64)
    cdef Py_ssize_t old, slot
    for old in range(table.shape[0]):
        if table[old, NUMBER]:
            slot = table[old, KEY] >> shift
            while larger[slot, NUMBER]:
                slot = (slot + 1) & (larger.shape[0] - 1)
            memcpy(&larger[slot, 0], &table[old, 0], FIELDS * sizeof(uint64_t))
    return larger
