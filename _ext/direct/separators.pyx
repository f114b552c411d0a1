"""Vertex separators for nested dissection: find them, and make them smaller.

Each vertex is labelled with a *node* of a complete binary tree, whose nodes are
numbered from left to right, from 1. The odd ones are leaves. A node whose lowest set
bit is `span` separates the labels within `span` below it from those within `span` above
it, and its children are at `span / 2` on either side. A node that has not been split
yet holds all the vertices of its subtree.
"""

cimport cython
from libc.math cimport INFINITY

from ..core.graph cimport Graph
from ..core.thread_pool cimport Work, share_in_order
from ..core.types cimport offset_t, vertex_t

import numpy as np

from ..core import arena
from ..core.contraction import sort_by_label

cdef enum:
    NONE = -1
    # Gains are sorted into this many buckets, in steps of a quarter of a mean vertex.
    BUCKETS = 128
    STEPS = 4
    NO_GAIN = 96  # the bucket
    MOST_PASSES = 10
    LEAST_PATIENCE = 10  # moves that gain nothing, before a pass gives up

# Neither side may grow beyond this fraction of the whole.
cdef double LARGEST_SIDE = 0.7
# Refinement goes on while a pass to each side lowers the cost to this fraction.
cdef double PROGRESS = 0.99
cdef double TRIAL_PATIENCE = 0.5  # enough to rank the starts


cdef struct Entry:  # a vertex of the separator, in the bucket of its gain
    vertex_t gain  # its own size, less that of the neighbours which would replace it
    vertex_t next
    vertex_t previous  # or, for the first of its bucket, ~bucket


cdef struct Change:
    vertex_t vertex
    vertex_t old_label


cdef struct Split:  # of one node
    vertex_t node
    vertex_t span
    double weights[3]  # of the left side, the separator and the right side
    double patience
    double steps  # buckets for each unit of gain
    const vertex_t* members  # of the subtree
    Py_ssize_t count
    vertex_t* separator
    Py_ssize_t length
    Change* changes
    vertex_t buckets[BUCKETS]
    Py_ssize_t top  # no later bucket holds a vertex


cdef inline double cost_of(const double* weights) noexcept nogil:
    """A smaller separator makes up for some imbalance."""
    cdef double whole = weights[0] + weights[1] + weights[2]
    if max(weights[0], weights[2]) > LARGEST_SIDE * whole:
        return INFINITY
    return (weights[1] + 1) / (weights[0] * weights[2] + 1)


@cython.final
cdef class Separation:
    """Works on the nodes of one span. No edge joins two of their subtrees."""

    cdef Graph graph
    cdef const vertex_t[::1] sizes, starts, members
    cdef vertex_t[::1] labels, separators, kept, room
    cdef Entry* entries
    cdef Change* changes
    cdef Py_ssize_t span, least_count, trials
    cdef double patience

    def __init__(self, Graph graph, sizes, labels):
        """`sizes` count the vertices that each one stands for."""
        self.graph, self.sizes, self.labels = graph, sizes, labels
        cdef Py_ssize_t rows = graph.size + 1
        self.room = arena.empty(9 * rows, np.int32)
        self.separators, self.kept = self.room[:rows], self.room[rows:2 * rows]
        self.entries = <Entry*>&self.room[2 * rows]
        self.changes = <Change*>&self.room[5 * rows]

    def improve(
        self,
        Py_ssize_t root,
        Py_ssize_t span,
        Py_ssize_t least_count,
        Py_ssize_t trials,
        double patience,
        int workers,
    ):
        """Refine each separator. Split each whole node of `least_count` vertices.

        A pass gives up after `patience` fruitless moves for each separating vertex.
        """
        self.patience = patience
        self.starts, self.members = sort_by_label(2 * root, self.labels)
        self.span, self.least_count, self.trials = span, least_count, trials
        with nogil:
            share_in_order(<Work>Separation.run, <void*>self, root // span, workers)

    cdef void run(self, Py_ssize_t index, int _member) noexcept nogil:
        cdef Split split
        cdef Py_ssize_t node = self.span * (2 * index + 1)
        cdef Py_ssize_t first = self.starts[node - self.span + 1]
        split.node, split.span = node, self.span
        split.count = self.starts[node + self.span] - first
        split.length = self.starts[node + 1] - self.starts[node]
        if not split.length:
            return
        split.members, split.separator = &self.members[first], &self.separators[first]
        split.changes = &self.changes[2 * first]
        if split.length < split.count:
            self.flood(&split, &self.members[self.starts[node]])
        elif split.count >= self.least_count:
            self.bisect(&split, &self.kept[first])
        else:
            return
        self.refine(&split, self.patience)

    cdef inline int side_of(self, Split* split, vertex_t vertex) noexcept nogil:
        """An index of `weights`, or NONE for a vertex of a higher separator."""
        cdef vertex_t offset = self.labels[vertex] - split.node
        cdef unsigned int width = 2 * split.span - 1
        if <unsigned int>(offset + split.span - 1) >= width:
            return NONE
        return (offset >= 0) + (offset > 0)

    cdef void flood(self, Split* split, const vertex_t* separator) noexcept nogil:
        """Both sides advance into the separator at the same pace, until they meet.

        It comes thick from the coarser graph, and with what its parent has shed. One
        side alone would send a long tongue along the parent.
        """
        cdef vertex_t* queue = split.separator
        cdef Py_ssize_t head = 0, tail = 0, k
        cdef vertex_t vertex, other, half = split.span // 2
        cdef offset_t edge
        cdef int sides
        for k in range(split.length):
            vertex = queue[tail] = separator[k]
            self.entries[vertex].gain = self.sides_at(split, vertex) != 0  # is queued
            tail += self.entries[vertex].gain
        while head < tail:
            vertex, head = queue[head], head + 1
            sides = self.sides_at(split, vertex)
            if sides == 3:
                continue
            self.labels[vertex] += half if sides == 2 else -half
            for edge in range(self.graph.starts[vertex], self.graph.starts[vertex + 1]):
                other = self.graph.neighbours[edge]
                if self.labels[other] == split.node and not self.entries[other].gain:
                    queue[tail], self.entries[other].gain, tail = other, True, tail + 1

    cdef inline int sides_at(self, Split* split, vertex_t vertex) noexcept nogil:
        """1 for a neighbour on the left, plus 2 for one on the right."""
        cdef offset_t edge
        cdef int side, sides = 0
        for edge in range(self.graph.starts[vertex], self.graph.starts[vertex + 1]):
            side = self.side_of(split, self.graph.neighbours[edge])
            sides |= (side == 0) | (side == 2) << 1
        return sides

    cdef void take_stock(self, Split* split) noexcept nogil:
        cdef Py_ssize_t k, left = 0, right = 0, whole = 0, length = 0
        cdef vertex_t vertex, label, size
        for k in range(split.count):
            vertex = split.separator[length] = split.members[k]
            label, size = self.labels[vertex], self.sizes[vertex]
            length += label == split.node
            left += size * (label < split.node)
            right += size * (label > split.node)
            whole += size
        split.weights = [left, whole - left - right, right]
        split.length, split.steps = length, STEPS * <double>split.count / whole

    cdef void bisect(self, Split* split, vertex_t* best_labels) noexcept nogil:
        """The best of several balls, each around the far end of a search."""
        cdef Py_ssize_t trial, k
        cdef vertex_t seed
        cdef double best = INFINITY
        for trial in range(self.trials):
            seed = split.members[split.count * trial // self.trials]
            self.grow_ball(split, self.grow_ball(split, seed))
            self.refine(split, TRIAL_PATIENCE)
            if cost_of(split.weights) < best or not trial:
                best = cost_of(split.weights)
                for k in range(split.count):
                    best_labels[k] = self.labels[split.members[k]]
        for k in range(split.count):
            self.labels[split.members[k]] = best_labels[k]

    cdef vertex_t grow_ball(self, Split* split, vertex_t seed) noexcept nogil:
        """Its rim becomes the separator. Returns the vertex that was reached last."""
        cdef vertex_t node = split.node, vertex, other
        cdef vertex_t left = node - split.span // 2, right = node + split.span // 2
        cdef vertex_t* queue = split.separator
        cdef Py_ssize_t head = 0, tail = 1, spare = 0, k, inside = 0, rim_end = 0
        cdef offset_t edge, behind = 0, ahead = 0
        for k in range(split.count):
            self.labels[split.members[k]] = right
            ahead += self.sizes[split.members[k]]
        queue[0], self.labels[seed] = seed, left
        ahead -= self.sizes[seed]
        for head in range(split.count):
            if head == tail:  # on to another component
                while self.labels[split.members[spare]] != right:
                    spare += 1
                other = queue[tail] = split.members[spare]
                self.labels[other] = left
                ahead, tail = ahead - self.sizes[other], tail + 1
            if behind < ahead:
                inside = head + 1
            vertex = queue[head]
            behind += self.sizes[vertex]
            for edge in range(self.graph.starts[vertex], self.graph.starts[vertex + 1]):
                other = self.graph.neighbours[edge]
                if self.labels[other] == right:
                    queue[tail], self.labels[other] = other, left
                    ahead, tail = ahead - self.sizes[other], tail + 1
            if inside > head:
                rim_end = tail
        for k in range(inside, split.count):
            self.labels[queue[k]] = node if k < rim_end else right
        return queue[split.count - 1]

    cdef void refine(self, Split* split, double patience) noexcept nogil:
        self.take_stock(split)
        split.patience = patience
        cdef int _, side = 2 * (split.weights[2] < split.weights[0])
        cdef double before
        for _ in range(MOST_PASSES // 2):
            before = cost_of(split.weights)
            self.shift(split, side)
            self.shift(split, 2 - side)
            if not cost_of(split.weights) < PROGRESS * before:
                break

    cdef void shift(self, Split* split, int side) noexcept nogil:
        """One pass of Fiduccia and Mattheyses, in which vertices go only to one side.

        Each one that leaves the separator pulls in its neighbours on the other side.
        The pass takes bad moves too, and then goes back to the best state that it saw.
        """
        cdef vertex_t target = split.node + (side - 1) * (split.span // 2)
        cdef vertex_t vertex, other
        cdef double patience = LEAST_PATIENCE + split.patience * split.length
        cdef Py_ssize_t k, changed = 0, best_changed = 0, idle = 0
        cdef double weights[3]
        cdef double best = cost_of(split.weights)
        cdef double whole = split.weights[0] + split.weights[1] + split.weights[2]
        cdef offset_t edge
        weights, split.top = split.weights, 0
        for k in range(BUCKETS):
            split.buckets[k] = NONE
        for k in range(split.length):
            self.enter(split, split.separator[k], 2 - side, False)
        while idle < patience and weights[side] < LARGEST_SIDE * whole:
            vertex = self.take_best(split)
            if vertex == NONE:
                break
            split.changes[changed] = Change(vertex, split.node)
            self.labels[vertex], changed = target, changed + 1
            weights[1] -= self.sizes[vertex]
            weights[side] += self.sizes[vertex]
            for edge in range(self.graph.starts[vertex], self.graph.starts[vertex + 1]):
                other = self.graph.neighbours[edge]
                if self.side_of(split, other) == 2 - side:
                    split.changes[changed] = Change(other, self.labels[other])
                    self.labels[other], changed = split.node, changed + 1
                    weights[1] += self.sizes[other]
                    weights[2 - side] -= self.sizes[other]
                    self.enter(split, other, 2 - side, True)
            idle += 1
            if cost_of(weights) < best:
                best, best_changed, idle = cost_of(weights), changed, 0
                split.weights = weights
        for k in range(changed - 1, best_changed - 1, -1):
            self.labels[split.changes[k].vertex] = split.changes[k].old_label
        self.list_separator(split, best_changed)

    cdef inline void list_separator(
        self, Split* split, Py_ssize_t changed
    ) noexcept nogil:
        cdef Py_ssize_t k, length = 0
        cdef vertex_t vertex
        for k in range(split.length):
            vertex = split.separator[length] = split.separator[k]
            length += self.labels[vertex] == split.node
        for k in range(changed):
            vertex = split.changes[k].vertex
            if self.labels[vertex] == split.node:
                split.separator[length] = vertex
                length += 1
        split.length = length

    cdef inline void enter(
        self, Split* split, vertex_t vertex, int far_side, bint was_there
    ) noexcept nogil:
        """If it came from the far side, its neighbours have one less to pull in."""
        cdef vertex_t gain = self.sizes[vertex], other
        cdef offset_t edge
        cdef int side
        for edge in range(self.graph.starts[vertex], self.graph.starts[vertex + 1]):
            other = self.graph.neighbours[edge]
            side = self.side_of(split, other)
            gain -= self.sizes[other] * (side == far_side)
            if was_there and side == 1:
                self.delist(split, other)
                self.enlist(split, other, self.entries[other].gain + self.sizes[vertex])
        self.enlist(split, vertex, gain)

    cdef inline vertex_t take_best(self, Split* split) noexcept nogil:
        while split.top and split.buckets[split.top] == NONE:
            split.top -= 1
        cdef vertex_t vertex = split.buckets[split.top]
        if vertex != NONE:
            self.delist(split, vertex)
        return vertex

    cdef inline void enlist(
        self, Split* split, vertex_t vertex, vertex_t gain
    ) noexcept nogil:
        cdef Py_ssize_t bucket = <Py_ssize_t>max(
            0.0, min(NO_GAIN + split.steps * gain, BUCKETS - 1.0)
        )
        cdef vertex_t first = split.buckets[bucket]
        self.entries[vertex] = Entry(gain, first, ~bucket)
        if first != NONE:
            self.entries[first].previous = vertex
        split.buckets[bucket], split.top = vertex, max(split.top, bucket)

    cdef inline void delist(self, Split* split, vertex_t vertex) noexcept nogil:
        cdef Entry entry = self.entries[vertex]
        if entry.previous < 0:
            split.buckets[~entry.previous] = entry.next
        else:
            self.entries[entry.previous].next = entry.next
        if entry.next != NONE:
            self.entries[entry.next].previous = entry.previous


def count_borders(Graph graph, const vertex_t[::1] labels, Py_ssize_t root):
    """For each node, the vertices of higher separators that its subtree touches."""
    result = np.zeros(2 * root, np.int32)
    cdef vertex_t[::1] borders = result, last_seen = np.full(2 * root, NONE, np.int32)
    cdef vertex_t vertex, node, span
    cdef offset_t edge
    with nogil:
        for vertex in range(graph.size):
            span = labels[vertex] & -labels[vertex]
            if span == 1:
                continue
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                node = labels[graph.neighbours[edge]]
                while node & -node < span and last_seen[node] != vertex:
                    borders[node], last_seen[node] = borders[node] + 1, vertex
                    node = (node - (node & -node)) | 2 * (node & -node)
    return result


def with_halo(Graph graph, const vertex_t[::1] members):
    """The pattern of a leaf: its members, and then its *halo* of other neighbours.

    The halo's own rows are empty.
    """
    cdef vertex_t[::1] names = arena.zeros(graph.size, np.int32)  # each is one more
    cdef Py_ssize_t count = members.shape[0], size = count, k
    cdef offset_t edge, end = 0
    cdef vertex_t other
    with nogil:
        for k in range(count):
            names[members[k]] = k + 1
            end += graph.starts[members[k] + 1] - graph.starts[members[k]]
    cdef offset_t[::1] starts = arena.empty(min(count + end, graph.size) + 1, np.int64)
    cdef vertex_t[::1] neighbours = arena.empty(end, np.int32)
    with nogil:
        end = 0
        for k in range(count):
            starts[k] = end
            for edge in range(graph.starts[members[k]], graph.starts[members[k] + 1]):
                other = graph.neighbours[edge]
                if not names[other]:
                    size += 1
                    names[other] = size
                neighbours[end] = names[other] - 1
                end += 1
        starts[count:size + 1] = end
    return Graph(starts[:size + 1], neighbours, None, graph.ground[:size])
