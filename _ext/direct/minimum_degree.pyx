"""A fill-reducing order, by approximate minimum fill on the quotient graph.

The graph is Amestoy, Davis and Duff's: an eliminated vertex becomes an *element*, which
stands for the clique of its neighbours, and vertices with equal lists move as one. The
score is Rothberg and Eisenstat's mean local fill. No weight is read.

*Hubs* are eliminated last, as one dense front. They count in the degrees of the other
vertices, but keep no list of their own, which each step would otherwise have to read.
The *halo* of a part of a dissected graph is treated so too, but is not eliminated.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt
from libc.stdint cimport INT32_MAX, uint32_t

from ..core.graph cimport Graph, degree_of
from ..core.types cimport offset_t, vertex_t

import numpy as np

from ..core import arena

cdef enum:
    NONE = -1
    DEAD = 0  # the mark of an absorbed element, and of no other
    # Scores count quarters. Whole ones tie so often that a grid fills a third more.
    RESOLUTION = 4
    WORK_BETWEEN_SIGNALS = 5000000

cdef enum:
    # A vertex is a hub if it has this many times sqrt(size) neighbours, ...
    HUB_ROOTS = 10
    # ... or this many times the mean, and enough that reading its list would matter.
    HUB_MEANS = 8
    LEAST_HUB_DEGREE = 64
    # The dense front stays small if hubs number at most this many times their degree.
    HUBS_PER_DEGREE = 2
    HUB = -1  # the length of a hub's list


cdef struct Node:  # a vertex, and later its element
    vertex_t start  # of its list in the pool: first elements, and then vertices
    vertex_t length
    vertex_t elements  # in its list; or, for an element, the hubs that start its list
    vertex_t weight  # vertices that it stands for; negated while in the new clique
    vertex_t degree
    vertex_t mark
    vertex_t next  # among the nodes of equal score, or of equal hash
    vertex_t previous  # or, for the first of its score, ~score


def hub_degree(Graph graph):
    """The most neighbours that a vertex can have without being a hub."""
    cdef Py_ssize_t most = max(16, <Py_ssize_t>(HUB_ROOTS * sqrt(graph.size)))
    cdef Py_ssize_t least = max(
        <Py_ssize_t>LEAST_HUB_DEGREE, HUB_MEANS * graph.entries // max(graph.size, 1)
    )
    if least >= most:
        return most
    cdef vertex_t[::1] counts = np.zeros(most + 2, np.int32)  # of each degree
    cdef Py_ssize_t vertex, degree = most, hubs
    with nogil:
        for vertex in range(graph.size):
            if degree_of(graph, vertex) > least:
                counts[min(degree_of(graph, vertex), most + 1)] += 1
        hubs = counts[most + 1]
        while degree > least and hubs + counts[degree] <= HUBS_PER_DEGREE * degree:
            hubs += counts[degree]
            degree -= 1
    return degree


@cython.final
cdef class Ordering:
    """Eliminates the pattern, for as long as the factor stays within the limits.

    Each pivot makes a *front*. `values` and `products` count the factor so far, and the
    clique that is sure to follow.
    """

    cdef readonly double values, products
    cdef readonly bint is_complete
    cdef Node* nodes
    cdef vertex_t[::1] room
    cdef vertex_t[::1] pool, first_of_score, first_of_hash, hashes
    # Of a node: the node that took it over. Of a front: its node, pivots and border.
    cdef vertex_t[::1] heir, front_node, front_size, front_border
    cdef Py_ssize_t size, left, used, fronts, least, hubs, halo, widest
    cdef vertex_t stamp
    cdef double work

    def __init__(
        self,
        Graph graph,
        double most_values,
        double most_products,
        double most_work,
        bint has_hubs=True,
        Py_ssize_t halo=0,
    ):
        """`most_work` bounds the entries of lists that are read on the way.

        Only without hubs is each component of the graph sure to be a tree of its own.
        A `halo` is so many of the last vertices, and stands in place of hubs.
        """
        self.size = self.left = graph.size
        self.halo = halo
        if graph.entries + graph.size > INT32_MAX // 8:
            self.values = self.products = graph.entries // 2
            return
        cdef Py_ssize_t rows = graph.size + 1
        self.room = arena.empty((14 + RESOLUTION) * rows, np.int32)
        self.nodes = <Node*>&self.room[0]
        self.pool = arena.empty(3 * graph.entries + 2 * graph.size + 1, np.int32)
        self.front_node = self.room[8 * rows:9 * rows]
        self.front_size = self.room[9 * rows:10 * rows]
        self.front_border = self.room[10 * rows:11 * rows]
        self.hashes = self.room[11 * rows:12 * rows]
        self.heir = self.room[12 * rows:13 * rows]
        self.first_of_hash = self.room[13 * rows:14 * rows]
        self.first_of_score = self.room[14 * rows:]
        self.room[12 * rows:] = NONE
        has_hubs &= not halo
        cdef Py_ssize_t most_degree = hub_degree(graph) if has_hubs else graph.size
        cdef double pause, clique = 0
        with nogil:
            self.read(graph, most_degree)
        while self.left > self.hubs:
            PyErr_CheckSignals()
            if self.used + self.left > self.pool.shape[0]:
                if self.used > INT32_MAX // 2:
                    return
                self.pool = np.resize(self.pool, 2 * self.used)
            pause = self.work + WORK_BETWEEN_SIGNALS
            with nogil:
                while self.left > self.hubs and self.work < pause and (
                    self.used + self.left <= self.pool.shape[0]
                ):
                    clique = self.eliminate()
                    if (
                        self.values + clique * clique / 2 > most_values
                        or self.products + clique * clique * clique / 6 > most_products
                    ):
                        most_work = -1
                        break
            if self.work > most_work:
                self.values += clique * clique / 2
                self.products += clique * clique * clique / 6
                return
        self.count_front(self.hubs - halo, 0)
        self.is_complete = self.values <= most_values and self.products <= most_products

    cdef void read(self, Graph graph, Py_ssize_t most_degree) noexcept nogil:
        cdef Py_ssize_t vertex, start, score
        cdef offset_t edge
        for vertex in range(self.size):
            start = self.used
            if degree_of(graph, vertex) > most_degree or (
                vertex >= self.size - self.halo
            ):
                self.nodes[vertex] = Node(0, HUB, 0, 1, 0, 1, NONE, NONE)
                self.hubs += 1
                continue
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                self.pool[self.used] = graph.neighbours[edge]
                self.used += 1
            self.nodes[vertex] = Node(
                start, self.used - start, 0, 1, self.used - start, 1, NONE, NONE
            )
            score = RESOLUTION * (self.used - start)
            enlist(self.nodes, &self.first_of_score[0], vertex, score)
        self.stamp = 2

    cdef double eliminate(self) noexcept nogil:
        """The node of least score. Returns the size of the clique that it leaves."""
        cdef Node* nodes = self.nodes
        while self.first_of_score[self.least] == NONE:
            self.least += 1
        cdef vertex_t pivot = self.first_of_score[self.least]
        cdef Node* own = &nodes[pivot]
        cdef Py_ssize_t vertex
        delist(nodes, &self.first_of_score[0], pivot)
        if self.stamp > INT32_MAX - 2 * self.size - 2:
            for vertex in range(self.size):
                nodes[vertex].mark = nodes[vertex].mark != DEAD
            self.stamp = 2
        cdef Py_ssize_t count = own.weight
        own.weight = 0
        self.form_clique(pivot)
        if own.elements:
            self.discount_hubs(own)
        self.measure_elements(own)
        count += self.update_lists(pivot)
        self.widest = max(self.widest, own.degree + count)
        self.stamp += self.widest
        self.merge_twins(own)
        self.left -= count
        self.score_clique(own)
        self.front_node[self.fronts], self.front_size[self.fronts] = pivot, count
        self.front_border[self.fronts] = own.degree
        self.fronts += 1
        self.count_front(count, own.degree)
        return own.degree

    cdef inline void count_front(self, double pivots, double border) noexcept nogil:
        cdef double whole = border + pivots
        self.values += pivots * (border + whole - 1) / 2
        self.products += (whole * whole * whole - border * border * border) / 6

    cdef inline void form_clique(self, vertex_t pivot) noexcept nogil:
        """The pivot's list becomes the union of its vertices and its elements'."""
        cdef Node* nodes = self.nodes
        cdef Node* own = &nodes[pivot]
        cdef vertex_t* pool = &self.pool[0]
        cdef vertex_t* heads = &self.first_of_score[0]
        cdef Py_ssize_t start = self.used if own.elements else own.start, end = start
        cdef Py_ssize_t k, place, first, last, degree = 0, hubs = 0
        cdef vertex_t vertex, element
        for k in range(own.elements + 1):
            if k < own.elements:
                element = pool[own.start + k]
                first = nodes[element].start
                last = first + nodes[element].length
                nodes[element].mark, self.heir[element] = DEAD, pivot
            else:
                first, last = own.start + k, own.start + own.length
            for place in range(first, last):
                vertex = pool[place]
                if nodes[vertex].weight > 0:
                    degree += nodes[vertex].weight
                    nodes[vertex].weight = -nodes[vertex].weight
                    pool[end] = vertex
                    if nodes[vertex].length == HUB:
                        pool[end] = pool[start + hubs]
                        pool[start + hubs] = vertex
                        hubs += 1
                    else:
                        delist(nodes, heads, vertex)
                    end += 1
        self.used = max(self.used, end)
        own.start, own.length, own.degree, own.mark = start, end - start, degree, 1
        own.elements = hubs

    cdef void discount_hubs(self, Node* own) noexcept nogil:
        """Start each nearby element's mark without the hubs that the clique shares."""
        cdef Node* nodes = self.nodes
        cdef const vertex_t* pool = &self.pool[0]
        cdef Node* member
        cdef Node* element
        cdef Py_ssize_t place, entry, k, outside
        for place in range(own.start + own.elements, own.start + own.length):
            member = &nodes[pool[place]]
            for entry in range(member.start, member.start + member.elements):
                element = &nodes[pool[entry]]
                if DEAD < element.mark < self.stamp:
                    outside = element.degree
                    for k in range(element.start, element.start + element.elements):
                        outside -= nodes[pool[k]].weight < 0
                    element.mark = self.stamp + outside
                    self.work += element.elements

    cdef inline void measure_elements(self, Node* own) noexcept nogil:
        """Mark each element nearby with stamp + its vertices outside the clique."""
        cdef Node* nodes = self.nodes
        cdef const vertex_t* pool = &self.pool[0]
        cdef Node* member
        cdef Node* element
        cdef Py_ssize_t place, entry
        cdef vertex_t stamp = self.stamp, mark, fresh
        for place in range(own.start + own.elements, own.start + own.length):
            member = &nodes[pool[place]]
            for entry in range(member.start, member.start + member.elements):
                element = &nodes[pool[entry]]
                mark, fresh = element.mark, element.degree + stamp
                element.mark = (max(mark, fresh * (mark < stamp)) + member.weight) * (
                    mark != DEAD
                )

    cdef inline Py_ssize_t update_lists(self, vertex_t pivot) noexcept nogil:
        """Prune the members' lists, and bound their degrees outside the clique.

        Returns how many vertices have nothing outside, and go with the pivot.
        """
        cdef Node* nodes = self.nodes
        cdef Node* own = &nodes[pivot]
        cdef vertex_t* pool = &self.pool[0]
        cdef Node* member
        cdef Py_ssize_t place, entry, end, middle, degree, count = 0, work = 0
        cdef vertex_t vertex, other, outside, stamp = self.stamp
        cdef uint32_t code, mask = 1
        while mask < <uint32_t>own.length:  # a table this small stays in the cache
            mask = 2 * mask + 1
        mask = mask if mask <= self.size else mask // 2
        for place in range(own.start + own.elements, own.start + own.length):
            vertex = pool[place]
            member = &nodes[vertex]
            end, degree, code = member.start, 0, 0
            work += member.length
            for entry in range(member.start, member.start + member.elements):
                other = pool[entry]
                outside = nodes[other].mark - stamp
                if outside == 0:  # the new clique covers it
                    nodes[other].mark, self.heir[other] = DEAD, pivot
                pool[end] = other
                end += outside > 0
                degree += max(outside, 0)
                code += other * (outside > 0)
            middle = end
            for entry in range(
                member.start + member.elements, member.start + member.length
            ):
                other = pool[entry]
                outside = nodes[other].weight
                pool[end] = other
                end += outside > 0
                degree += max(outside, 0)
                code += other * (outside > 0)
            if end == member.start:
                count -= member.weight
                member.weight, self.heir[vertex] = 0, pivot
                continue
            # The list lost the pivot or one of its elements, so there is room.
            pool[end] = pool[middle]
            pool[middle] = pool[member.start]
            pool[member.start] = pivot
            member.elements = middle - member.start + 1
            member.length = end - member.start + 1
            member.degree = min(member.degree, degree)
            member.previous = code >> 1
            code = (code * <uint32_t>2654435761U >> 12) & mask
            member.next, self.hashes[vertex] = self.first_of_hash[code], code
            self.first_of_hash[code] = vertex
        own.degree -= count
        self.work += work + own.length
        return count

    cdef inline void merge_twins(self, Node* own) noexcept nogil:
        """Members with equal lists become one node."""
        cdef Node* nodes = self.nodes
        cdef Py_ssize_t place
        cdef vertex_t vertex, other, before, code
        for place in range(own.start + own.elements, own.start + own.length):
            if nodes[self.pool[place]].weight >= 0:
                continue
            code = self.hashes[self.pool[place]]
            vertex = self.first_of_hash[code]
            self.first_of_hash[code] = NONE
            while vertex != NONE:
                before, other = vertex, nodes[vertex].next
                while other != NONE:
                    if self.are_twins(&nodes[vertex], &nodes[other]):
                        nodes[vertex].weight += nodes[other].weight
                        nodes[other].weight, self.heir[other] = 0, vertex
                        nodes[before].next = nodes[other].next
                    else:
                        before = other
                    other = nodes[other].next
                vertex = nodes[vertex].next

    cdef inline bint are_twins(self, Node* one, Node* other) noexcept nogil:
        """`previous` holds the sum of a list, for now."""
        if one.previous != other.previous or one.length != other.length:
            return False
        cdef Py_ssize_t k
        cdef bint are_equal = True
        for k in range(1, one.length):
            self.nodes[self.pool[one.start + k]].mark = self.stamp
        for k in range(1, one.length):
            are_equal &= self.nodes[self.pool[other.start + k]].mark == self.stamp
        for k in range(1, one.length):
            self.nodes[self.pool[one.start + k]].mark = 1
        self.work += one.length
        return are_equal

    cdef inline void score_clique(self, Node* own) noexcept nogil:
        """A score is the side of the square that a node would fill, for each vertex."""
        cdef Node* nodes = self.nodes
        cdef vertex_t* pool = &self.pool[0]
        cdef Node* member
        cdef Py_ssize_t place, end = own.start + own.elements, score
        cdef double joined, degree
        for place in range(own.start, end):
            nodes[pool[place]].weight = 1  # a hub's
        for place in range(own.start + own.elements, own.start + own.length):
            member = &nodes[pool[place]]
            if member.weight == 0:
                continue
            member.weight = -member.weight
            member.degree = min(member.degree + own.degree, self.left) - member.weight
            degree, joined = member.degree, own.degree - member.weight
            score = <Py_ssize_t>(
                RESOLUTION * sqrt((degree * degree - joined * joined) / member.weight)
            )
            enlist(nodes, &self.first_of_score[0], pool[place], score)
            self.least = min(self.least, score)
            pool[end] = pool[place]
            end += 1
        if own.start + own.length == self.used:
            self.used = end
        own.length = end - own.start

    def tree(self):
        """(the front of each vertex; and each front's pivots, border and parent).

        Children come before parents. Hubs make up the last front. A halo has the
        number after the last, and is left out of the tables.
        """
        cdef Py_ssize_t count = self.fronts + (self.hubs > self.halo), front, vertex
        cdef vertex_t root = self.fronts if self.hubs else NONE, node, above
        cdef vertex_t[::1] front_of = self.hashes, parents = self.first_of_hash
        with nogil:
            front_of[:] = NONE
            for front in range(self.fronts):
                front_of[self.front_node[front]] = front
            for front in range(self.fronts):
                above = self.heir[self.front_node[front]]
                if above == NONE:
                    parents[front] = root if self.front_border[front] else NONE
                else:
                    parents[front] = front_of[above]
            parents[self.fronts] = NONE
            self.front_size[self.fronts], self.front_border[self.fronts] = self.hubs, 0
            for vertex in range(self.size):
                node = vertex
                while front_of[node] == NONE and self.heir[node] != NONE:
                    node = self.heir[node]
                front, node = root if front_of[node] == NONE else front_of[node], vertex
                while node != NONE and front_of[node] == NONE:
                    front_of[node] = front
                    node = self.heir[node]
        return (
            front_of[:self.size - self.halo],
            self.front_size[:count],
            self.front_border[:count],
            parents[:count],
        )


cdef inline void enlist(
    Node* nodes, vertex_t* heads, vertex_t vertex, Py_ssize_t score
) noexcept nogil:
    nodes[vertex].previous, nodes[vertex].next = ~score, heads[score]
    if heads[score] != NONE:
        nodes[heads[score]].previous = vertex
    heads[score] = vertex


cdef inline void delist(Node* nodes, vertex_t* heads, vertex_t vertex) noexcept nogil:
    cdef vertex_t before = nodes[vertex].previous, after = nodes[vertex].next
    (&heads[~before] if before < 0 else &nodes[before].next)[0] = after
    if after != NONE:
        nodes[after].previous = before
