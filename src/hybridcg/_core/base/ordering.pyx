"""Approximate minimum degree, on a quotient graph: an eliminated row stays as an element, which
stands for the clique of its neighbours. Rows with the same neighbours merge, and go together."""

from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.string cimport memmove, memset

from hybridcg._core.base.workspace cimport Workspace, open_workspace, release, reserve

cdef double DENSE = 10  # entries, in roots of n; such a row would be scanned at every step


cdef enum Kind:
    VARIABLE
    ELEMENT
    GONE


cdef struct Node:
    int32_t* neighbours  # of a variable: elements and variables; of an element: variables
    int64_t mark
    int32_t length
    Kind kind
    int32_t weight  # the rows that a variable stands for, or that an element joins
    int32_t degree  # of a variable; of an element, its weight outside the pivot's
    int32_t previous  # in the list of its degree; while it is in none, its hash
    int32_t next  # in that list, or in that of its hash
    int32_t follower  # the rows merged into it form a ring


cdef struct Graph:
    int32_t n
    Node* nodes
    int32_t* by_degree
    int32_t* by_hash
    int32_t least_degree
    int64_t stamp
    int32_t* pool  # holds the lists of the elements, in the order of their making
    int64_t used
    int64_t capacity
    int32_t* order
    int32_t count  # in that
    int32_t left


cdef void enlist(Graph* graph, int32_t i) noexcept nogil:
    cdef Node* node = graph.nodes + i
    node.previous, node.next = -1, graph.by_degree[node.degree]
    if node.next >= 0:
        graph.nodes[node.next].previous = i
    graph.by_degree[node.degree] = i
    graph.least_degree = min(graph.least_degree, node.degree)


cdef void delist(Graph* graph, const Node* node) noexcept nogil:
    if node.next >= 0:
        graph.nodes[node.next].previous = node.previous
    if node.previous >= 0:
        graph.nodes[node.previous].next = node.next
    else:
        graph.by_degree[node.degree] = node.next


cdef void put_in_order(Graph* graph, int32_t i) noexcept nogil:
    cdef int32_t row = i
    for _ in range(graph.nodes[i].weight):
        graph.order[graph.count], row = row, graph.nodes[row].follower
        graph.count += 1
    graph.left -= graph.nodes[i].weight


cdef void compact_pool(Graph* graph) noexcept nogil:
    cdef Node* node
    cdef int32_t k
    graph.used = 0
    for k in range(graph.count):
        node = graph.nodes + graph.order[k]
        if node.kind == ELEMENT:
            memmove(graph.pool + graph.used, node.neighbours, node.length * sizeof(int32_t))
            node.neighbours = graph.pool + graph.used
            graph.used += node.length


cdef inline void join(Graph* graph, Node* element, int32_t i) noexcept nogil:
    cdef Node* node = graph.nodes + i
    if node.kind == VARIABLE and node.mark != graph.stamp:
        node.mark, element.neighbours[element.length] = graph.stamp, i
        element.length += 1
        element.weight += node.weight
        delist(graph, node)


cdef void make_element(Graph* graph, Node* pivot) noexcept nogil:
    """It absorbs the elements next to it. Its variables get the present stamp."""
    cdef const int32_t* neighbours = pivot.neighbours
    cdef int32_t j, k, length = pivot.length
    cdef Node* other
    graph.stamp += 1
    pivot.kind, pivot.neighbours = ELEMENT, graph.pool + graph.used
    pivot.length = pivot.weight = 0
    for k in range(length):
        other = graph.nodes + neighbours[k]
        if other.kind == ELEMENT:
            other.kind = GONE
            for j in range(other.length):
                join(graph, pivot, other.neighbours[j])
        else:
            join(graph, pivot, neighbours[k])
    graph.used += pivot.length


cdef void weigh_other_elements(Graph* graph, const Node* pivot) noexcept nogil:
    cdef const Node* node
    cdef Node* other
    cdef int32_t j, k
    for k in range(pivot.length):
        node = graph.nodes + pivot.neighbours[k]
        for j in range(node.length):
            other = graph.nodes + node.neighbours[j]
            if other.kind == ELEMENT:
                if other.mark != graph.stamp:
                    other.mark, other.degree = graph.stamp, other.weight
                other.degree -= node.weight


cdef void prune(Graph* graph, int32_t p, int32_t i) noexcept nogil:
    """Drops the neighbours of i that the new element p stands for, and bounds its degree outside
    that. With none left, it can follow p at no cost."""
    cdef Node* node = graph.nodes + i
    cdef Node* other
    cdef int64_t outside = 0
    cdef int32_t j, k, kept = 0
    cdef uint32_t total = 0
    for k in range(node.length):
        j = node.neighbours[k]
        other = graph.nodes + j
        if j == p or other.kind == GONE or (other.kind == VARIABLE and other.mark == graph.stamp):
            continue
        if other.kind == ELEMENT and other.degree == 0:
            other.kind = GONE
            continue
        outside += other.degree if other.kind == ELEMENT else other.weight
        total += j
        node.neighbours[kept] = j
        kept += 1
    if kept == 0:
        node.kind = GONE
        graph.nodes[p].weight -= node.weight
        put_in_order(graph, i)
        return
    node.neighbours[kept], node.length = p, kept + 1
    node.degree, node.previous = min(node.degree, outside), total % graph.n
    node.next, graph.by_hash[node.previous] = graph.by_hash[node.previous], i


cdef bint has_marked_neighbours(const Graph* graph, const Node* node) noexcept nogil:
    cdef int32_t k
    for k in range(node.length):
        if graph.nodes[node.neighbours[k]].mark != graph.stamp:
            return False
    return True


cdef void merge_twins(Graph* graph, int32_t i) noexcept nogil:
    """Among those with one hash, from i on."""
    cdef Node* node
    cdef Node* other
    cdef int32_t j, k
    while i >= 0:
        node, i = graph.nodes + i, graph.nodes[i].next
        if node.kind == GONE or i < 0:
            continue
        graph.stamp += 1
        for k in range(node.length):
            graph.nodes[node.neighbours[k]].mark = graph.stamp
        j = i
        while j >= 0:
            other, j = graph.nodes + j, graph.nodes[j].next
            if other.kind == VARIABLE and other.length == node.length:
                if has_marked_neighbours(graph, other):
                    other.kind, node.weight = GONE, node.weight + other.weight
                    node.follower, other.follower = other.follower, node.follower


cdef void eliminate(Graph* graph, int32_t p) noexcept nogil:
    cdef Node* pivot = graph.nodes + p
    cdef Node* node
    cdef int32_t k, kept = 0
    if graph.used + graph.left > graph.capacity:
        compact_pool(graph)
    delist(graph, pivot)
    put_in_order(graph, p)
    make_element(graph, pivot)
    weigh_other_elements(graph, pivot)
    for k in range(pivot.length):
        prune(graph, p, pivot.neighbours[k])
    for k in range(pivot.length):
        node = graph.nodes + pivot.neighbours[k]
        if node.kind == VARIABLE:
            merge_twins(graph, graph.by_hash[node.previous])
            graph.by_hash[node.previous] = -1
    for k in range(pivot.length):
        node = graph.nodes + pivot.neighbours[k]
        if node.kind == VARIABLE:
            node.degree = min(<int64_t> node.degree + pivot.weight, graph.left) - node.weight
            enlist(graph, pivot.neighbours[k])
            pivot.neighbours[kept] = pivot.neighbours[k]
            kept += 1
    pivot.length = kept


cdef void visit_edges(Graph* graph, const Pattern* pattern, bint writes) noexcept nogil:
    """Counts or lists the neighbours of each variable."""
    cdef Node* nodes = graph.nodes
    cdef int32_t i, j
    cdef int64_t k
    for i in range(graph.n):
        for k in range(pattern.starts[i], pattern.starts[i + 1]):
            j = pattern.columns[k]
            if j != i and nodes[i].kind == nodes[j].kind == VARIABLE:
                if writes:
                    nodes[i].neighbours[nodes[i].length] = j
                    nodes[j].neighbours[nodes[j].length] = i
                nodes[i].length += 1
                nodes[j].length += 1


cdef bint build_graph(Graph* graph, Workspace* workspace, const Pattern* pattern) noexcept nogil:
    """Dense rows go to the end of the order at once."""
    cdef int32_t i, n = graph.n, last = n
    cdef int64_t entries = 0
    cdef Node* node
    graph.nodes = <Node*> reserve(workspace, n, sizeof(Node))
    graph.by_degree = <int32_t*> reserve(workspace, 2 * <int64_t> n, sizeof(int32_t))
    if workspace.failed:
        return False
    graph.by_hash = graph.by_degree + n
    memset(graph.by_degree, 0xFF, 2 * <size_t> n * sizeof(int32_t))
    for i in range(n):
        graph.nodes[i] = Node(NULL, 0, 0, VARIABLE, 1, 0, -1, -1, i)
    visit_edges(graph, pattern, False)
    for i in range(n - 1, -1, -1):
        node = graph.nodes + i
        if node.length > DENSE * sqrt(n):
            last -= 1
            node.kind, node.length, graph.order[last] = GONE, 0, i
        entries += node.length
    # The elements that are alive never have more entries than the matrix had.
    graph.capacity, graph.left = entries + entries // 4 + 2 * <int64_t> n, last
    graph.pool = <int32_t*> reserve(workspace, graph.capacity, sizeof(int32_t))
    cdef int32_t* lists = <int32_t*> reserve(workspace, entries, sizeof(int32_t))
    if workspace.failed:
        return False
    for i in range(n):
        node = graph.nodes + i
        node.neighbours, lists, node.length = lists, lists + node.length, 0
    visit_edges(graph, pattern, True)
    for i in range(n - 1, -1, -1):
        node = graph.nodes + i
        node.degree = node.length
        if node.kind == VARIABLE:
            enlist(graph, i)
    return True


cdef void delay_rows(Graph* graph, const Pattern* pattern, int64_t early) noexcept nogil:
    """Each joins the list of the place after which it may come."""
    cdef int32_t* places = graph.by_degree
    cdef int32_t* firsts = graph.by_hash
    cdef int32_t i, k, place, count = 0
    cdef int64_t p
    for k in range(graph.n):
        places[graph.order[k]], firsts[k] = k, -1
    for k in range(graph.count - 1, -1, -1):
        i, place = graph.order[k], k
        if i >= early:
            for p in range(pattern.starts[i], pattern.starts[i + 1]):
                if pattern.columns[p] < early and places[pattern.columns[p]] < graph.count:
                    place = max(place, places[pattern.columns[p]])
        if place > k:
            graph.nodes[i].next = graph.nodes[firsts[place]].next
            graph.nodes[firsts[place]].next = i
        else:
            graph.nodes[i].next, firsts[k] = -1, i
    for k in range(graph.count):
        i = firsts[k]
        while i >= 0:
            graph.order[count], i = i, graph.nodes[i].next
            count += 1


cdef bint order_by_degree(
    const Pattern* pattern, int64_t early, int64_t late, int32_t* order
) noexcept nogil:
    cdef Workspace workspace
    cdef Graph graph
    cdef int64_t i
    open_workspace(&workspace, 0)
    memset(&graph, 0, sizeof(Graph))
    graph.n, graph.order = pattern.n - late, order
    for i in range(graph.n, pattern.n):
        order[i] = i
    cdef bint is_built = build_graph(&graph, &workspace, pattern)
    while is_built and graph.left > 0:
        while graph.by_degree[graph.least_degree] < 0:
            graph.least_degree += 1
        eliminate(&graph, graph.by_degree[graph.least_degree])
    if is_built and early < graph.n:
        delay_rows(&graph, pattern, early)
    release(&workspace)
    return is_built
