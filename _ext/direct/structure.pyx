"""The symbolic factorisation: supernodes, their rows, and a schedule for threads."""

cimport cython

from ..core.graph cimport Graph

import numpy as np

from ..core import arena

cdef enum:
    # A child joins its parent if that adds up to this many zeros, and one for each row.
    CHEAP_ZEROS = 20
    # It may also add its rows squared over this, since its update is then never moved.
    ASSEMBLY = 96
    # A supernode costs a solve about as much as this many stored values.
    SUPERNODE_COST = 60
    # Below this much work in a solve, a second thread costs more than it saves.
    THREADED_WORK = 40000
    # The first wave takes subtrees of up to 1/8 of the work, and later ones of up to
    # 1/3 of what is left.
    FIRST_WAVE_PARTS = 8
    LATER_WAVE_PARTS = 3
    MOST_WAVES = 5

# A child also joins its parent if this fraction of the result, at most, is zeros.
cdef double MOST_ZEROS = 0.04


cdef Py_ssize_t amalgamate(
    vertex_t[::1] columns,
    vertex_t[::1] rows,
    vertex_t[::1] parents,
    vertex_t[::1] merged,
) except -1:
    """Join fronts to their parents, and shorten the three tables to what is left.

    `merged` receives the supernode of each front. Returns their number.
    """
    cdef Py_ssize_t count = columns.shape[0], front, parent, kept = 0
    cdef offset_t[::1] zeros = arena.zeros(count, np.int64)
    cdef offset_t added, whole, spared
    with nogil:
        for front in range(count):
            parent, merged[front] = parents[front], -1
            if parent >= 0:
                added = columns[front] * <offset_t>(
                    columns[parent] + rows[parent] - rows[front]
                )
                whole = trapezoid(columns[front] + columns[parent], rows[parent])
                spared = rows[front] * <offset_t>(rows[front] + ASSEMBLY) // ASSEMBLY
                if added <= CHEAP_ZEROS + spared or (
                    zeros[front] + zeros[parent] + added <= MOST_ZEROS * whole
                ):
                    columns[parent] += columns[front]
                    zeros[parent] += zeros[front] + added
                    continue
            merged[front] = kept
            kept += 1
        for front in range(count - 1, -1, -1):
            parent = parents[front]
            if merged[front] < 0:
                merged[front], columns[front] = merged[parent], 0
        for front in range(count):
            if columns[front]:
                parent = parents[front]
                columns[merged[front]] = columns[front]
                rows[merged[front]] = rows[front]
                parents[merged[front]] = merged[parent] if parent >= 0 else -1
    return kept


cdef vertex_t[::1] postorder(const vertex_t[::1] parents):
    """The nodes, with each subtree in one stretch. Children have lower numbers."""
    cdef Py_ssize_t count = parents.shape[0], node, parent
    cdef vertex_t[::1] order = arena.empty(3 * count + 2, np.int32)
    cdef vertex_t[::1] sizes = order[count:2 * count + 1], ends = order[2 * count + 1:]
    with nogil:
        sizes[:] = 1
        for node in range(count):
            sizes[parents[node] if parents[node] >= 0 else count] += sizes[node]
        ends[count] = count
        for node in range(count - 1, -1, -1):
            parent = parents[node] if parents[node] >= 0 else count
            ends[node] = ends[parent] - 1
            ends[parent] -= sizes[node]
            order[ends[node]] = node
    return order


@cython.final
cdef class Structure:
    """Where a factor's entries go. It depends on the pattern alone, and never changes.

    A *task* is a range of supernodes that makes up whole subtrees of what earlier
    *waves* left, so the tasks of one wave are independent. In a solve, a task reaches
    the rows of later ones through *spills*: places of its own after the vector's end.
    The split depends on the problem and not on the threads, so the bits do not either.
    """

    def __init__(
        self,
        Graph graph,
        const vertex_t[::1] front_of,
        vertex_t[::1] columns,
        vertex_t[::1] rows,
        vertex_t[::1] parents,
        bint is_threaded,
        const vertex_t[::1] vertex_of=None,
    ):
        """Takes the arrays of `Ordering.tree`, and overwrites them.

        If a vertex has several unknowns, `vertex_of` says whose each one is.
        """
        cdef vertex_t[::1] merged = arena.empty(columns.shape[0], np.int32)
        self.size = graph.size if vertex_of is None else vertex_of.shape[0]
        self.count = amalgamate(columns, rows, parents, merged)
        self.room = arena.empty(sizeof(Supernode) // 8 * (self.count + 1), np.int64)
        self.nodes = <Supernode*>&self.room[0]
        cdef vertex_t[::1] number = schedule(
            self, columns, rows, parents[:self.count], is_threaded
        )
        self.position = arena.empty(self.size, np.int32)
        self.place_of = self.position
        self.order = arena.empty(self.size, np.int32)
        cdef vertex_t[::1] owner = arena.empty(graph.size, np.int32)
        cdef vertex_t[::1] cursor = arena.empty(self.count, np.int32)
        cdef Py_ssize_t node, unknown, vertex, first = 0
        with nogil:
            for node in range(self.count):
                self.nodes[number[node]] = Supernode(
                    0, 0, 0, columns[node], rows[node],
                    number[parents[node]] if parents[node] >= 0 else -1, -1, -1,
                )
            for node in range(self.count):
                cursor[node] = self.nodes[node].first = first
                first += self.nodes[node].columns
            self.nodes[self.count] = Supernode(0, 0, first, 0, 0, -1, -1, -1)
            for unknown in range(self.size):
                vertex = unknown if vertex_of is None else vertex_of[unknown]
                node = owner[vertex] = number[merged[front_of[vertex]]]
                self.place_of[unknown] = cursor[node]
                self.order[cursor[node]] = unknown
                cursor[node] += 1
        lay_out(self)
        list_borders(self, graph, owner, vertex_of)
        place_spills(self)


cdef vertex_t[::1] schedule(
    Structure structure,
    const vertex_t[::1] columns,
    const vertex_t[::1] rows,
    const vertex_t[::1] parents,
    bint is_threaded,
):
    """Set the waves and the tasks. Returns each supernode's place in their order."""
    cdef Py_ssize_t count = parents.shape[0], left = count, placed = 0, k, node, kept
    cdef vertex_t[::1] waiting = postorder(parents)
    cdef vertex_t[::1] number = arena.empty(count, np.int32)
    cdef offset_t[::1] below = arena.empty(count + 1, np.int64)  # work in each subtree
    cdef offset_t limit, gathered
    waves, tasks = [0], [0]
    while left:
        below[:] = 0
        for k in range(left):
            node = waiting[k]
            below[node] += trapezoid(columns[node], rows[node])
            below[node] += 2 * rows[node] + SUPERNODE_COST
            below[parents[node] if parents[node] >= 0 else count] += below[node]
        limit = below[count] // (LATER_WAVE_PARTS if placed else FIRST_WAVE_PARTS)
        if not is_threaded or below[count] < THREADED_WORK or len(waves) == MOST_WAVES:
            limit = 4 * below[count]
        kept = gathered = 0
        for k in range(left):
            node = waiting[k]
            if below[node] > limit:
                waiting[kept] = node
                kept += 1
                continue
            number[node] = placed
            placed += 1
            if parents[node] < 0 or below[parents[node]] > limit:
                gathered += below[node]
                if 2 * gathered > limit:
                    tasks.append(placed)
                    gathered = 0
        if gathered:
            tasks.append(placed)
        waves.append(len(tasks) - 1)
        left = kept
    structure.waves = np.array(sorted(set(waves)), np.intp)
    structure.tasks = np.array(tasks, np.intp)
    return number


cdef lay_out(Structure structure):
    """Offsets, children and counts."""
    cdef Supernode* node
    cdef Py_ssize_t task, index, k
    cdef offset_t border = 0
    cdef double whole, rest
    structure.task_products = np.zeros(structure.tasks.shape[0] - 1)
    with nogil:
        for task in range(structure.tasks.shape[0] - 1):
            for index in range(structure.tasks[task], structure.tasks[task + 1]):
                node = &structure.nodes[index]
                border += node.columns
                node.values, node.border = structure.values, border
                structure.values += trapezoid(node.columns, node.rows)
                border += node.rows
                structure.widest = max(structure.widest, node.columns + node.rows)
                whole, rest = node.columns + node.rows, node.rows
                structure.task_products[task] += (
                    whole * whole * whole - rest * rest * rest
                ) / 6
                if node.parent >= 0:
                    node.sibling = structure.nodes[node.parent].child
                    structure.nodes[node.parent].child = index
            structure.products += structure.task_products[task]
        structure.nodes[structure.count].values = structure.values
        structure.nodes[structure.count].border = border
    structure.borders = arena.empty(border + 1, np.int32)
    with nogil:
        for index in range(structure.count):
            node = &structure.nodes[index]
            for k in range(node.columns):
                structure.borders[node.border - node.columns + k] = node.first + k


cdef struct Climb:  # what listing needs of a supernode, in little space
    offset_t end
    vertex_t parent
    vertex_t last_row


cdef list_borders(
    Structure structure,
    Graph graph,
    const vertex_t[::1] owner,
    const vertex_t[::1] vertex_of,
):
    """A row is in the border of each supernode on the way up from a neighbour to it.

    Rows are taken in order, so each border comes out sorted.
    """
    cdef offset_t[::1] room = arena.empty(2 * structure.count + 1, np.int64)
    cdef Climb* climbs = <Climb*>&room[0]
    cdef Supernode* nodes = structure.nodes
    cdef vertex_t* borders = &structure.borders[0]
    cdef Py_ssize_t row, vertex, node, top
    cdef offset_t edge
    with nogil:
        for node in range(structure.count):
            climbs[node] = Climb(nodes[node].border, nodes[node].parent, -1)
        for row in range(structure.size):
            vertex = structure.order[row]
            vertex = vertex if vertex_of is None else vertex_of[vertex]
            top = owner[vertex]
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                node = owner[graph.neighbours[edge]]
                while node < top and climbs[node].last_row != row:
                    borders[climbs[node].end] = row
                    climbs[node].end += 1
                    climbs[node].last_row = row
                    node = climbs[node].parent


cdef inline offset_t first_entry(const Supernode* node) noexcept nogil:
    return node.border - node.columns


cdef place_spills(Structure structure):
    """`slots` are the borders, with each row of a later task replaced by its spill."""
    cdef Py_ssize_t tasks = structure.tasks.shape[0] - 1, task, end, row
    cdef Py_ssize_t length = structure.size, first_spill
    cdef offset_t entry
    structure.spills = np.array([length] * (tasks + 1), np.intp)
    structure.slots, structure.length = structure.borders, length
    if tasks < 2:
        return
    structure.slots = arena.empty(structure.borders.shape[0], np.int32)
    cdef vertex_t[::1] targets = arena.empty(structure.borders.shape[0], np.int32)
    cdef vertex_t[::1] slot_of = arena.zeros(structure.size, np.int32)
    with nogil:
        for task in range(tasks):
            end, first_spill = structure.nodes[structure.tasks[task + 1]].first, length
            for entry in range(
                first_entry(&structure.nodes[structure.tasks[task]]),
                first_entry(&structure.nodes[structure.tasks[task + 1]]),
            ):
                row = structure.borders[entry]
                if row >= end and slot_of[row] < first_spill:
                    slot_of[row], targets[length - structure.size] = length, row
                    length += 1
                structure.slots[entry] = slot_of[row] if row >= end else row
            structure.spills[task + 1] = length
    structure.length = length
    structure.spill_targets = np.array(targets[:length - structure.size])
