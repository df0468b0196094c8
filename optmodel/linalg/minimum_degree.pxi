"""Approximate minimum degree ordering (Amestoy, Davis and Duff, 1996).

Eliminating a node joins its neighbours in a clique. The graph keeps each clique as one *element*, named
after its pivot, so it never grows. Nodes with the same neighbours merge into one of greater *weight*. A
node's degree is bounded from above by adding up what each of its elements holds outside the newest one.

In all but small graphs, the pivot is not the node of least degree, but the one that adds the least fill for
its weight, as estimated from its degree and its newest element (Rothberg and Eisenstat, 1998).

Updating a node rescans its links, which for a long row would take quadratic time. So while such a node is far
from being the next pivot, most of its updates are *deferred*: it only gains a link to the new element.
"""

cdef enum:
    LONG = 48  # links
    SMALL = 800  # nodes, up to which the estimate of fill costs more time than it saves


cdef struct Node:
    Py_ssize_t start  # in `links`: the node's elements, then its neighbours
    int elements, length
    int weight  # 0 once merged or eliminated; negated while the node is in the newest element
    int degree
    int dense  # neighbours that were left out of the graph
    int score
    int deferrals, room  # that are left until its next update, and the links that it can hold
    bint deferred  # at its last update
    bint is_dense
    int before, after  # in the list of its score, or `after` in the list of its hash
    int follower, last  # the chain of nodes to be eliminated right after it
    unsigned int hash


cdef struct Element:
    Py_ssize_t start  # in `members`
    int length
    int weight  # of its members; 0 once absorbed
    int outside, visit  # its weight outside the element of pivot `visit`


@cython.final
cdef class Elimination:
    cdef Workspace memory
    cdef Node* node
    cdef Element* element
    cdef int* links
    cdef int* members
    cdef int* by_score
    cdef int* by_hash
    cdef int* pivots
    cdef int* marked_by
    cdef Py_ssize_t used, capacity
    cdef int n, remaining, least_score, pivot_count, hash_mask
    cdef int steps  # of a score, for each unit of the square root of the fill; or 1, if scores are degrees

    def __init__(self, Matrix graph, Py_ssize_t dense_degree):
        self.n, self.steps = <int>graph.rows, 1 if graph.rows <= SMALL else 4
        self.capacity = 2 * graph.stored + 2 * graph.rows
        self.memory = Workspace.__new__(Workspace)
        self.node = <Node*>self.memory.take(self.n, sizeof(Node))
        self.element = <Element*>self.memory.take(self.n, sizeof(Element))
        self.links = <int*>self.memory.reserve(graph.stored + graph.stored // 2, sizeof(int))
        self.members = <int*>self.memory.reserve(self.capacity, sizeof(int))
        self.by_score = self.memory.ints(self.steps * graph.rows + 1, NONE)
        while self.hash_mask < self.n // 2:
            self.hash_mask = 2 * self.hash_mask + 1
        self.by_hash = self.memory.ints(self.hash_mask + 1, NONE)
        self.pivots, self.marked_by = self.memory.ints(self.n), self.memory.ints(self.n, NONE)
        self.prune(graph)
        self.load(graph, dense_degree)

    cdef void prune(self, Matrix graph) noexcept nogil:
        """Eliminate leaves while there are any. They cause no fill, and so need no element."""
        cdef int i, queued = 0
        cdef Py_ssize_t k
        cdef Row row
        for i in range(self.n):
            row = graph.row(i)
            self.node[i].weight, self.node[i].degree = 1, <int>row.size
            self.node[i].follower, self.node[i].last = NONE, i
            self.element[i].visit = NONE
            for k in range(row.size):
                self.node[i].degree -= row.index[k] == i
            if self.node[i].degree <= 1:
                self.pivots[queued] = i
                queued += 1
        while self.pivot_count < queued:
            i = self.pivots[self.pivot_count]
            self.node[i].weight, row = 0, graph.row(i)
            self.pivot_count += 1
            for k in range(row.size):
                if self.node[row.index[k]].weight:
                    self.node[row.index[k]].degree -= 1
                    if self.node[row.index[k]].degree == 1:
                        self.pivots[queued] = row.index[k]
                        queued += 1

    cdef void load(self, Matrix graph, Py_ssize_t dense_degree) noexcept nogil:
        """Copy the rest of the graph without its dense nodes, which would be rescanned at every step."""
        cdef Py_ssize_t k, at = 0
        cdef int i
        cdef Row row
        for i in range(self.n):
            self.node[i].is_dense = self.node[i].weight and graph.row(i).size > dense_degree
            self.node[i].weight -= self.node[i].is_dense
        for i in range(self.n):
            if self.node[i].weight:
                row = graph.row(i)
                self.node[i].start = at
                for k in range(row.size):
                    if row.index[k] != i and self.node[row.index[k]].weight:
                        self.links[at] = row.index[k]
                        at += 1
                self.node[i].length = <int>(at - self.node[i].start)
                self.node[i].dense = self.node[i].degree - self.node[i].length
                self.node[i].degree = self.node[i].length
                if self.node[i].length > LONG:
                    self.node[i].deferrals = self.node[i].length // 2
                    at += self.node[i].deferrals
                self.node[i].room = <int>(at - self.node[i].start)
                self.enlist(i, 0)
                self.remaining += 1

    cdef inline void enlist(self, int i, int joined) noexcept nogil:
        """List a node by the fill that it would cause, if `joined` neighbours are a clique already."""
        cdef Node* node = &self.node[i]
        cdef int degree = node.degree + node.dense
        cdef float fill
        if self.steps > 1:
            fill = <float>(degree - joined) * (degree + joined + 2 * node.weight - 1)
            degree = <int>(self.steps * sqrtf(fill if node.weight == 1 else fill / sqrtf(node.weight)))
        node.score = min(degree, self.steps * self.n)
        self.relist(i)

    cdef inline void relist(self, int i) noexcept nogil:
        cdef Node* node = &self.node[i]
        node.before, node.after = NONE, self.by_score[node.score]
        if node.after != NONE:
            self.node[node.after].before = i
        self.by_score[node.score] = i
        self.least_score = min(self.least_score, node.score)

    cdef inline void delist(self, int i) noexcept nogil:
        cdef Node* node = &self.node[i]
        if node.after != NONE:
            self.node[node.after].before = node.before
        if node.before != NONE:
            self.node[node.before].after = node.after
        else:
            self.by_score[node.score] = node.after

    cdef inline void attach(self, int leader, int i) noexcept nogil:
        """Take i out of the graph, to be eliminated right after `leader`."""
        self.node[self.node[leader].last].follower = i
        self.node[leader].last = self.node[i].last
        self.node[i].weight = 0

    cdef void compact(self) noexcept nogil:
        """Reclaim the space of absorbed elements."""
        cdef Element* element
        cdef int p, k
        self.used = 0
        for p in range(self.pivot_count):
            element = &self.element[self.pivots[p]]
            if element.weight:
                for k in range(element.length):
                    self.members[self.used + k] = self.members[element.start + k]
                element.start = self.used
                self.used += element.length

    cdef inline void recruit(self, Element* newest, const int* nodes, int count) noexcept nogil:
        cdef int k, weight
        for k in range(count):
            weight = self.node[nodes[k]].weight
            if weight > 0:
                self.delist(nodes[k])
                self.node[nodes[k]].weight = -weight
                self.members[newest.start + newest.length] = nodes[k]
                newest.length += 1
                newest.weight += weight

    cdef void form_element(self, int pivot) noexcept nogil:
        """Gather the pivot's neighbours and the members of its elements, which it absorbs."""
        cdef Node* node = &self.node[pivot]
        cdef Element* newest = &self.element[pivot]
        cdef Element* older
        cdef const int* links = self.links + node.start
        cdef int k
        if self.used + self.n > self.capacity:
            self.compact()
        self.delist(pivot)
        self.remaining -= node.weight
        node.weight = 0
        newest.start = self.used
        for k in range(node.elements):
            older = &self.element[links[k]]
            if older.weight:
                self.recruit(newest, self.members + older.start, older.length)
                older.weight = 0
        self.recruit(newest, links + node.elements, node.length - node.elements)

    cdef void measure_overlaps(self, int pivot, const int* clique, int count) noexcept nogil:
        """Choose the nodes to defer, and set `outside` for each element that the others belong to."""
        cdef Node* node
        cdef Element* element
        cdef int c, k, far = self.steps * (self.element[pivot].weight * 3 // 2)
        for c in range(count):
            node = &self.node[clique[c]]
            node.deferred = node.deferrals > 0 and node.score > far
            for k in range(0 if node.deferred else node.elements):
                element = &self.element[self.links[node.start + k]]
                if element.visit != pivot:
                    element.visit, element.outside = pivot, element.weight
                element.outside += node.weight

    cdef inline void defer_update(self, int pivot, Node* node) noexcept nogil:
        cdef int* links = self.links + node.start
        links[node.length] = links[node.elements]
        links[node.elements] = pivot
        node.elements, node.length, node.deferrals = node.elements + 1, node.length + 1, node.deferrals - 1

    cdef void update_node(self, int pivot, int i) noexcept nogil:
        """Drop the links of i that the pivot's element replaces, and bound its degree outside it."""
        cdef Node* node = &self.node[i]
        cdef int* links = self.links + node.start
        cdef Element* element
        cdef int k, kept = 0, elements
        cdef Py_ssize_t degree = 0
        cdef unsigned int total = 0
        for k in range(node.elements):
            element = &self.element[links[k]]
            if element.weight and element.outside:
                degree += element.outside
                total += links[k]
                links[kept] = links[k]
                kept += 1
            else:
                element.weight = 0
        elements = kept
        for k in range(node.elements, node.length):
            if self.node[links[k]].weight > 0:
                degree += self.node[links[k]].weight
                total += links[k]
                links[kept] = links[k]
                kept += 1
        if kept == 0:  # nothing outside the clique, so eliminating it now adds no fill
            self.element[pivot].weight += node.weight
            self.remaining += node.weight
            self.attach(pivot, i)
            return
        # At least one link went, to the pivot or to an absorbed element, so there is room for this one.
        links[kept] = links[elements]
        links[elements] = pivot
        node.elements, node.length = elements + 1, kept + 1
        node.degree = <int>min(degree, node.degree)
        node.deferrals = min(kept // 2, node.room - node.length) if kept > LONG else 0
        node.hash = total & self.hash_mask
        node.after = self.by_hash[node.hash]
        self.by_hash[node.hash] = i

    cdef bint are_twins(self, int i, int j) noexcept nogil:
        """Whether j has the same links as i, whose links are marked."""
        cdef Node* other = &self.node[j]
        cdef int k
        if other.length != self.node[i].length or other.elements != self.node[i].elements:
            return False
        for k in range(other.length):
            if self.marked_by[self.links[other.start + k]] != i:
                return False
        return True

    cdef void mark(self, int i, int stamp) noexcept nogil:
        cdef int k
        for k in range(self.node[i].length):
            self.marked_by[self.links[self.node[i].start + k]] = stamp

    cdef void merge_twins(self, unsigned int hash) noexcept nogil:
        """Merge the nodes of one hash that have the same links, and empty its list."""
        cdef int j, i = self.by_hash[hash]
        self.by_hash[hash] = NONE
        while i != NONE:
            j = self.node[i].after
            if self.node[i].weight and j != NONE:
                self.mark(i, i)
                while j != NONE:
                    if self.node[j].weight and self.are_twins(i, j):
                        self.node[i].weight += self.node[j].weight
                        self.attach(i, j)
                    j = self.node[j].after
                self.mark(i, NONE)
            i = self.node[i].after

    cdef void eliminate(self, int pivot) noexcept nogil:
        self.form_element(pivot)
        cdef Element* newest = &self.element[pivot]
        cdef int* clique = self.members + newest.start
        cdef int c, count = newest.length
        cdef Node* node
        self.measure_overlaps(pivot, clique, count)
        for c in range(count):
            if self.node[clique[c]].deferred:
                self.defer_update(pivot, &self.node[clique[c]])
            else:
                self.update_node(pivot, clique[c])
        for c in range(count):
            if self.node[clique[c]].weight and not self.node[clique[c]].deferred:
                self.merge_twins(self.node[clique[c]].hash)
        newest.length = 0
        for c in range(count):
            node = &self.node[clique[c]]
            if node.weight:
                node.weight = -node.weight
                node.degree = min(node.degree + newest.weight, self.remaining) - node.weight
                if node.deferred:
                    self.relist(clique[c])
                else:
                    self.enlist(clique[c], newest.weight - node.weight)
                clique[newest.length] = clique[c]
                newest.length += 1
        self.used += newest.length
        self.pivots[self.pivot_count] = pivot
        self.pivot_count += 1

    cdef void run(self, int most) noexcept nogil:
        """Eliminate up to `most` more pivots."""
        cdef int pivot
        while self.remaining and most:
            while self.by_score[self.least_score] == NONE:
                self.least_score += 1
            pivot = self.by_score[self.least_score]
            if self.node[pivot].deferred:  # its score is stale, so go by the bound on its degree
                self.node[pivot].deferred, self.node[pivot].deferrals = False, 0
                self.delist(pivot)
                self.enlist(pivot, 0)
                continue
            self.eliminate(pivot)
            most -= 1


cdef object minimum_degree(Matrix graph, Py_ssize_t dense_degree, object checkpoint):
    """A fill-reducing order of a symmetric sparse matrix, with rows longer than `dense_degree` last.

    `checkpoint` is called now and then.
    """
    cdef Elimination state = Elimination(graph, dense_degree)
    while state.remaining:
        with nogil:
            state.run(4096)
        if state.remaining and checkpoint is not None:
            checkpoint()
    result = new_ints(graph.rows)
    cdef int* order = ints(result, graph.rows)
    cdef int p, i, count = 0
    for p in range(state.pivot_count):
        i = state.pivots[p]
        while i != NONE:
            order[count] = i
            count += 1
            i = state.node[i].follower
    for i in range(state.n):
        if state.node[i].is_dense:
            order[count] = i
            count += 1
    return result
