"""Split delimited text into cells, and read a column as numbers or as labels.

The csv module makes an object of each cell, which is too slow for millions of edges.
"""

cimport cython
from cpython.conversion cimport PyOS_string_to_double
from libc.math cimport NAN, isnan
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcmp, memcpy

from ..core.types cimport prefetch

import numpy as np

cdef enum:
    LONGEST_NUMBER = 400  # characters; "%f" spells the largest float64 in 316
    EXACT_DIGITS = 15  # so many are exact in a float64, as is their power of ten
    FIRST_TABLE_BITS = 10
    AHEAD = 8  # cells; each lookup in a large table would be a cache miss

cdef enum:  # the columns of a hash table, whose free rows are zero
    KEY, NUMBER, FIRST_BYTE, LENGTH, FIELDS

cdef uint64_t GOLDEN_RATIO = 0x9E3779B97F4A7C15  # spreads keys over a hash table


class UnclosedQuote(ValueError):
    """Its argument is the number of the line."""


cdef inline bint is_numeric(uint8_t letter) noexcept nogil:
    return c"0" <= letter <= c"9" or letter in b"+-eE"


cdef inline double short_decimal(
    const uint8_t* letters, Py_ssize_t length, uint8_t decimal_mark
) noexcept nogil:
    """Correctly rounded, as one division of exact values. NaN for other spellings."""
    cdef double whole = 0, power = 0
    cdef Py_ssize_t place
    if length > EXACT_DIGITS or letters[0] == decimal_mark:
        return NAN
    for place in range(length):
        if c"0" <= letters[place] <= c"9":
            whole, power = 10 * whole + (letters[place] - c"0"), 10 * power
        elif letters[place] == decimal_mark and not power:
            power = 1
        else:
            return NAN
    return whole / power if power else whole


cdef inline Py_ssize_t home_of(uint64_t key, int bits) noexcept nogil:
    return (key * GOLDEN_RATIO) >> (64 - bits)


@cython.final
cdef class Cells:
    """The rows of UTF-8 text that ends in a newline and holds no NUL.

    Row r has the cells row_starts[r] to row_starts[r + 1], and stands on lines[r].
    Cells are trimmed and unquoted. Empty rows and trailing empty cells are left out,
    and cell 0 is empty. A space as `delimiter` stands for any run of blanks.
    """

    cdef readonly object row_starts, lines, offsets
    cdef readonly object comments  # rows of (line, first byte, last byte + 1)
    cdef const uint8_t[::1] data
    cdef uint8_t[::1] text  # the cells, end to end
    cdef int64_t[::1] starts  # of each in `text`
    cdef uint8_t delimiter
    cdef bint has_comments
    cdef Py_ssize_t place, line, count

    def __init__(self, bytes data, uint8_t delimiter, bint has_comments):
        if not data.endswith(b"\n"):
            raise ValueError("the text must end in a newline")
        cdef Py_ssize_t most_rows = data.count(b"\n"), rows = 0, remarks = 0
        breaks = data.count(delimiter) + data.count(b"\t") * (delimiter == c" ")
        cdef int64_t[::1] row_starts = np.empty(most_rows + 1, np.int64)
        cdef int64_t[::1] lines = np.empty(most_rows, np.int64)
        cdef int64_t[:, ::1] comments = np.empty((most_rows, 3), np.int64)
        self.data, self.delimiter, self.has_comments = data, delimiter, has_comments
        self.text = np.empty(len(data) + 1, np.uint8)
        self.starts = np.empty(most_rows + breaks + 2, np.int64)
        self.starts[0] = self.starts[1] = 0
        self.place, self.line, self.count, row_starts[0] = 0, 1, 1, 1
        with nogil:
            while self.place < self.data.shape[0]:
                self.skip_blanks()
                if has_comments and self.data[self.place] in b"#%":
                    comments[remarks, 0], comments[remarks, 1] = self.line, self.place
                    self.skip_line()
                    comments[remarks, 2] = self.place
                    remarks += 1
                else:
                    lines[rows] = self.line
                    self.read_row()
                    if self.count > row_starts[rows]:
                        rows += 1
                        row_starts[rows] = self.count
                self.place += 1
                self.line += 1
        self.row_starts = np.asarray(row_starts)[:rows + 1]
        self.lines = np.asarray(lines)[:rows]
        self.comments = np.asarray(comments)[:remarks]
        self.offsets = np.asarray(self.starts)[:self.count + 1]

    cdef inline bint is_blank(self, uint8_t letter) noexcept nogil:
        return letter == c" " or (letter == c"\t" and self.delimiter != c"\t")

    cdef inline bint ends_cell(self, uint8_t letter) noexcept nogil:
        if self.delimiter == c" " and letter == c"\t":
            return True
        return letter == self.delimiter or letter == c"\n"

    cdef inline void skip_blanks(self) noexcept nogil:
        while self.is_blank(self.data[self.place]):
            self.place += 1

    cdef inline void skip_line(self) noexcept nogil:
        while self.data[self.place] != c"\n":
            self.place += 1

    cdef int read_row(self) except -1 nogil:
        """Stop on the row's newline."""
        cdef Py_ssize_t filled = self.count, end
        while True:
            end = self.read_quoted() if self.data[self.place] == c'"' else -1
            if end < 0:
                end = self.read_plain()
            self.count += 1
            self.starts[self.count] = end
            if end > self.starts[self.count - 1]:
                filled = self.count
            if self.data[self.place] == c"\n":
                self.count = filled
                return 0
            self.place += 1
            self.skip_blanks()

    cdef inline Py_ssize_t read_plain(self) noexcept nogil:
        """Copy a cell and return its end. A "#" ends the row if no label holds it."""
        cdef Py_ssize_t first = self.starts[self.count], end = first
        cdef uint8_t letter = self.data[self.place]
        cdef bint is_number = True
        while not self.ends_cell(letter):
            if letter == c"#" and self.has_comments and (
                self.is_blank(self.data[self.place + 1]) if end == first
                else is_number and self.is_blank(self.text[end - 1])
            ):
                self.skip_line()
                break
            is_number &= is_numeric(letter) or letter in b"., \t"
            self.text[end] = letter
            end += 1
            self.place += 1
            letter = self.data[self.place]
        while end > first and self.is_blank(self.text[end - 1]):
            end -= 1
        return end

    cdef Py_ssize_t read_quoted(self) except -2 nogil:
        """As `read_plain`, or -1 if text follows the closing quote."""
        cdef Py_ssize_t end = self.starts[self.count], place = self.place + 1, lines = 0
        while True:
            if place == self.data.shape[0]:
                with gil:
                    raise UnclosedQuote(self.line)
            if self.data[place] == c'"':
                place += 1
                if self.data[place] != c'"':
                    break
            lines += self.data[place] == c"\n"
            self.text[end] = self.data[place]
            end += 1
            place += 1
        while self.is_blank(self.data[place]) and not self.ends_cell(self.data[place]):
            place += 1
        if not self.ends_cell(self.data[place]):
            return -1
        self.place = place
        self.line += lines
        return end

    cpdef str string(self, Py_ssize_t cell):
        cdef const char* letters = <const char*>&self.text[0]
        return letters[self.starts[cell]:self.starts[cell + 1]].decode("utf-8").strip()

    def numbers(self, const int64_t[::1] cells, uint8_t decimal_mark):
        """NaN where a cell is not plain digits, with a sign, mark or exponent."""
        cdef double[::1] values = np.full(cells.shape[0], NAN)
        cdef char spelling[LONGEST_NUMBER + 1]
        cdef Py_ssize_t index, first, length, place
        cdef uint8_t letter
        for index in range(cells.shape[0]):
            first = self.starts[cells[index]]
            length = self.starts[cells[index] + 1] - first
            if not 0 < length <= LONGEST_NUMBER:
                continue
            values[index] = short_decimal(&self.text[first], length, decimal_mark)
            if not isnan(values[index]):
                continue
            for place in range(length):
                letter = self.text[first + place]
                if not (is_numeric(letter) or letter == decimal_mark):
                    break
                spelling[place] = c"." if letter == decimal_mark else letter
            else:
                spelling[length] = 0
                try:
                    values[index] = PyOS_string_to_double(spelling, NULL, NULL)
                except ValueError:
                    pass
        return np.asarray(values)

    cdef inline uint64_t key_of(self, Py_ssize_t cell) noexcept nogil:
        """Up to seven bytes are their own key. More are hashed to an odd one."""
        cdef Py_ssize_t place, first = self.starts[cell], last = self.starts[cell + 1]
        cdef uint64_t key = 0, word
        if last - first < 8:
            for place in range(first, last):
                key = (key | self.text[place]) << 8
            return key
        for place in range(first, last, 8):
            memcpy(&word, &self.text[min(place, last - 8)], 8)
            key = (key ^ (key >> 29) ^ word) * GOLDEN_RATIO
        return key | 1

    cdef inline bint holds(
        self, const uint64_t* row, uint64_t key, Py_ssize_t cell
    ) noexcept nogil:
        if row[KEY] != key or not key & 1:
            return row[KEY] == key
        cdef Py_ssize_t first = self.starts[cell]
        return row[LENGTH] == <uint64_t>(self.starts[cell + 1] - first) and not memcmp(
            &self.text[row[FIRST_BYTE]], &self.text[first], row[LENGTH]
        )

    def distinct(self, const int64_t[::1] cells):
        """(the distinct strings in order of appearance, the number of each cell's)."""
        cdef Py_ssize_t index, slot, cell, total = cells.shape[0], count = 0
        codes = np.empty(total, np.int64)
        cdef uint64_t[::1] keys = codes.view(np.uint64)  # each gives way to its code
        cdef int64_t[::1] firsts = np.empty(total, np.int64)
        cdef int bits = FIRST_TABLE_BITS
        cdef uint64_t[:, ::1] table = np.zeros((1 << bits, FIELDS), np.uint64)
        cdef uint64_t* row
        for index in range(total):
            keys[index] = self.key_of(cells[index])
        for index in range(total):
            if index + 2 * AHEAD < total:
                prefetch(&table[home_of(keys[index + 2 * AHEAD], bits), 0])
                row = &table[home_of(keys[index + AHEAD], bits), 0]
                prefetch(&self.text[row[FIRST_BYTE] * (row[KEY] & 1)])
            cell, slot = cells[index], home_of(keys[index], bits)
            row = &table[slot, 0]
            while row[NUMBER] and not self.holds(row, keys[index], cell):
                slot = (slot + 1) & (table.shape[0] - 1)
                row = &table[slot, 0]
            if not row[NUMBER]:
                firsts[count] = cell
                count += 1
                row[KEY], row[NUMBER] = keys[index], count
                row[FIRST_BYTE] = self.starts[cell]
                row[LENGTH] = self.starts[cell + 1] - self.starts[cell]
            keys[index] = row[NUMBER] - 1
            if 2 * count > table.shape[0]:
                bits += 1
                table = rehashed(table, bits)
        return [self.string(firsts[index]) for index in range(count)], codes


cdef uint64_t[:, ::1] rehashed(const uint64_t[:, ::1] table, int bits):
    cdef uint64_t[:, ::1] larger = np.zeros((<Py_ssize_t>1 << bits, FIELDS), np.uint64)
    cdef Py_ssize_t old, slot
    for old in range(table.shape[0]):
        if table[old, NUMBER]:
            slot = home_of(table[old, KEY], bits)
            while larger[slot, NUMBER]:
                slot = (slot + 1) & (larger.shape[0] - 1)
            memcpy(&larger[slot, 0], &table[old, 0], FIELDS * sizeof(uint64_t))
    return larger
