"""Edmonds' blossom algorithm for a maximum-gain matching, growing one alternating tree at a time.

The duals are those of Galil's survey (ACM Computing Surveys 18, 1986). Throughout, every edge has
dual(u) + dual(v) + (duals of the blossoms holding both) >= gain, with equality on matched edges and round
each blossom. The matching is optimal once every unmatched vertex has dual 0. Gains are even integers.

The matching libraries keep their duals to themselves, and we need them: they prove a matching on a few
edges optimal among all pairs. The code runs as plain Python on lists of objects, and compiled by Numba
on record arrays.

While a tree grows, outer duals fall and inner ones rise with the time `now`. So that this costs nothing,
the vertices of a top blossom form a group, which holds their common offset and rate.
"""

from heapq import heappop, heappush
from typing import Any

OUTER, FREE, INNER = -1, 0, 1  # the rate at which a vertex's dual changes

# The last three fields describe the group that is named after this vertex.
VERTEX_FIELDS = ("dual", "mate", "group", "next_member", "offset", "rate", "top")
# Blossoms 0 .. n-1 are the single vertices. Children form a cycle from `child`, which holds the base;
# `link` is the edge to the next sibling, and `tree` is the edge from the parent in the growing tree.
BLOSSOM_FIELDS = (
    *("dual", "base", "group", "size", "head", "tail", "parent", "child", "sibling", "previous"),
    *("link_from", "link_to", "tree_from", "tree_to", "mark"),
)
# The tree stops growing at time `end`, when `end_from` is matched to `end_to` or (-1) left unmatched.
STATE_FIELDS = ("now", "end", "end_from", "end_to", "ticket", "spare")


def grow_trees(vertices: Any, blossoms: Any, states: Any, graph: Any, first: int, effort: int) -> int:
    """Settle unmatched vertices from `first` on, for about `effort` events. Returns where to resume."""
    state = states[0]
    enough = state.ticket + effort
    for root in range(first, len(vertices)):
        if state.ticket > enough:
            return root
        state.now = 0
        if vertices[root].mate < 0 and _dual(vertices, root, 0) > 0:
            _grow_tree(vertices, blossoms, state, graph, root)
    return len(vertices)


def _grow_tree(vertices: Any, blossoms: Any, state: Any, graph: Any, root: int) -> None:
    state.end, state.end_from, state.end_to = _dual(vertices, root, 0), root, -1
    events = [(state.end, 0, -1, -1, 0)]  # (time, ticket, outer vertex, other vertex, gain)
    top = _top(vertices, root)
    groups = [blossoms[top].group]
    _label(vertices, blossoms, state, events, groups, top, OUTER, -1, -1)
    _scan_outer(vertices, blossoms, state, graph, events, top)
    while events[0][0] < state.end:
        state.now, _, u, v, gain = heappop(events)
        if v < 0:  # an inner blossom's dual was due to reach zero
            group = vertices[blossoms[u].group]
            if group.top == u and group.rate == INNER and blossoms[u].dual == 2 * state.now:
                _expand(vertices, blossoms, state, graph, events, groups, u)
            continue
        group = vertices[vertices[v].group]
        if group.rate == INNER or vertices[u].group == vertices[v].group:
            continue
        if _dual(vertices, u, state.now) + _dual(vertices, v, state.now) != gain:
            continue
        if group.rate == OUTER:
            _shrink(vertices, blossoms, state, graph, events, groups, u, v)
            continue
        base = blossoms[group.top].base
        mate = vertices[base].mate
        _label(vertices, blossoms, state, events, groups, group.top, INNER, u, v)
        _label(vertices, blossoms, state, events, groups, _top(vertices, mate), OUTER, base, mate)
        _scan_outer(vertices, blossoms, state, graph, events, _top(vertices, mate))
    _augment(vertices, blossoms, state.end_from, state.end_to)
    for name in groups:
        if vertices[name].rate != FREE:
            _set_rate(vertices, blossoms, vertices[name].top, FREE, state.end)


def _top(vertices: Any, v: int) -> int:
    return vertices[vertices[v].group].top


def _dual(vertices: Any, v: int, now: int) -> int:
    group = vertices[vertices[v].group]
    return vertices[v].dual + group.offset + group.rate * now


def _set_rate(vertices: Any, blossoms: Any, top: int, rate: int, now: int) -> None:
    group = vertices[blossoms[top].group]
    change = (group.rate - rate) * now
    group.offset += change
    group.rate = rate
    blossoms[top].dual -= 2 * change


def _label(
    vertices: Any, blossoms: Any, state: Any, events: Any, groups: Any, top: int, rate: int, u: int, v: int
) -> None:
    blossom = blossoms[top]
    blossom.tree_from, blossom.tree_to = u, v
    _set_rate(vertices, blossoms, top, rate, state.now)
    groups.append(blossom.group)
    if rate == INNER and blossom.size > 1:
        _schedule(state, events, blossom.dual // 2, top, -1, 0)


def _schedule(state: Any, events: Any, time: int, u: int, v: int, gain: int) -> None:
    if time < state.end:
        state.ticket += 1
        heappush(events, (time, state.ticket, u, v, gain))


def _scan_outer(vertices: Any, blossoms: Any, state: Any, graph: Any, events: Any, blossom: int) -> None:
    """Schedule what the newly outer vertices of this blossom will run into."""
    starts, targets, gains = graph
    now, u = state.now, blossoms[blossom].head
    for _ in range(blossoms[blossom].size):
        dual, own_group = _dual(vertices, u, now), vertices[u].group
        if now + dual < state.end:
            state.end, state.end_from, state.end_to = now + dual, u, -1
        for edge in range(starts[u], starts[u + 1]):
            v = targets[edge]
            other = vertices[v]
            group = vertices[other.group]
            if group.rate == INNER or other.group == own_group:
                continue
            slack = dual + other.dual + group.offset + group.rate * now - gains[edge]
            time = now + (slack // 2 if group.rate == OUTER else slack)
            if time >= state.end:
                continue
            if group.rate == FREE and vertices[blossoms[group.top].base].mate < 0:
                state.end, state.end_from, state.end_to = time, u, v
            else:
                _schedule(state, events, time, u, v, gains[edge])
        u = vertices[u].next_member


def _scan_free(vertices: Any, blossoms: Any, state: Any, graph: Any, events: Any, blossom: int) -> None:
    """Schedule the edges from the tree into a blossom that has just left it."""
    starts, targets, gains = graph
    now, v = state.now, blossoms[blossom].head
    for _ in range(blossoms[blossom].size):
        dual = _dual(vertices, v, now)
        for edge in range(starts[v], starts[v + 1]):
            u = targets[edge]
            if vertices[vertices[u].group].rate == OUTER:
                _schedule(
                    state, events, now + dual + _dual(vertices, u, now) - gains[edge], u, v, gains[edge]
                )
        v = vertices[v].next_member


def _link(blossoms: Any, first: int, second: int, u: int, v: int) -> None:
    blossoms[first].sibling, blossoms[second].previous = second, first
    blossoms[first].link_from, blossoms[first].link_to = u, v


def _regroup(vertices: Any, blossom: Any, group: int, shift: int) -> None:
    v = blossom.head
    for _ in range(blossom.size):
        vertices[v].group = group
        vertices[v].dual += shift
        v = vertices[v].next_member


def _common_ancestor(vertices: Any, blossoms: Any, state: Any, first: int, second: int) -> int:
    state.ticket += 1
    while first < 0 or blossoms[first].mark != state.ticket:
        if first >= 0:
            blossoms[first].mark = state.ticket
            above = blossoms[first].tree_from
            first = _top(vertices, above) if above >= 0 else -1
        first, second = second, first
    return first


def _shrink(
    vertices: Any, blossoms: Any, state: Any, graph: Any, events: Any, groups: Any, u: int, v: int
) -> None:
    """The edge (u, v) closes an odd cycle: make it one outer blossom."""
    ancestor = _common_ancestor(vertices, blossoms, state, _top(vertices, u), _top(vertices, v))
    _link(blossoms, _top(vertices, u), _top(vertices, v), u, v)
    children, largest = [ancestor], ancestor
    for end in (u, v):
        child = _top(vertices, end)
        while child != ancestor:
            children.append(child)
            largest = child if blossoms[child].size > blossoms[largest].size else largest
            outside, inside = blossoms[child].tree_from, blossoms[child].tree_to
            above = _top(vertices, outside)
            if end == u:
                _link(blossoms, above, child, outside, inside)
            else:
                _link(blossoms, child, above, inside, outside)
            child = above
    were_inner = [child for child in children if vertices[blossoms[child].group].rate == INNER]

    name = state.spare
    new, first = blossoms[name], blossoms[ancestor]
    state.spare = new.sibling
    new.dual, new.size, new.child, new.base, new.head = 0, 0, ancestor, first.base, first.head
    new.group = blossoms[largest].group  # so that only the smaller children need regrouping
    _set_rate(vertices, blossoms, largest, FREE, state.now)
    for child in children:
        part = blossoms[child]
        if child != largest:
            _set_rate(vertices, blossoms, child, FREE, state.now)
            _regroup(vertices, part, new.group, vertices[part.group].offset - vertices[new.group].offset)
            vertices[part.group].top = -1
        if new.size:
            vertices[new.tail].next_member = part.head
        new.tail, part.parent = part.tail, name
        new.size += part.size
    vertices[new.group].top = name
    _label(vertices, blossoms, state, events, groups, name, OUTER, first.tree_from, first.tree_to)
    for child in were_inner:
        _scan_outer(vertices, blossoms, state, graph, events, child)


def _goes_forward(blossoms: Any, child: int, base_child: int) -> bool:
    """Whether the even-length way round the cycle from this child to the base follows `sibling`."""
    forward = False
    while child != base_child:
        child, forward = blossoms[child].previous, not forward
    return forward


def _step(blossoms: Any, child: int, forward: bool) -> tuple[int, int, int]:
    """The next child round the cycle, and the ends of the edge that leads there."""
    if forward:
        return blossoms[child].sibling, blossoms[child].link_from, blossoms[child].link_to
    previous = blossoms[child].previous
    return previous, blossoms[previous].link_to, blossoms[previous].link_from


def _expand(
    vertices: Any, blossoms: Any, state: Any, graph: Any, events: Any, groups: Any, name: int
) -> None:
    """Open an inner blossom. The even path from its entry to its base stays in the tree."""
    old = blossoms[name]
    _set_rate(vertices, blossoms, name, FREE, state.now)
    children = [old.child]
    while blossoms[children[-1]].sibling != old.child:
        children.append(blossoms[children[-1]].sibling)
    for child in children:
        group = blossoms[child].group
        vertices[group].offset, vertices[group].top = vertices[old.group].offset, child
        if group != old.group:
            _regroup(vertices, blossoms[child], group, 0)

    child = _top(vertices, old.tree_to)
    forward, rate = _goes_forward(blossoms, child, old.child), INNER
    _label(vertices, blossoms, state, events, groups, child, rate, old.tree_from, old.tree_to)
    while child != old.child:
        child, u, v = _step(blossoms, child, forward)
        rate = -rate
        _label(vertices, blossoms, state, events, groups, child, rate, u, v)
    old.size, old.sibling, state.spare = 0, state.spare, name
    for child in children:
        if vertices[blossoms[child].group].rate == OUTER:
            _scan_outer(vertices, blossoms, state, graph, events, child)
        elif vertices[blossoms[child].group].rate == FREE:
            _scan_free(vertices, blossoms, state, graph, events, child)


def _augment(vertices: Any, blossoms: Any, u: int, partner: int) -> None:
    """Give outer vertex u this partner, or none, and flip the tree's path from u to the root."""
    moves = [(_top(vertices, u), u, partner)]  # (blossom, its new base, that vertex's mate)
    if partner >= 0:
        moves.append((_top(vertices, partner), partner, u))
    while blossoms[_top(vertices, u)].tree_from >= 0:
        inner = _top(vertices, blossoms[_top(vertices, u)].tree_from)
        u, v = blossoms[inner].tree_from, blossoms[inner].tree_to
        moves.append((inner, v, u))
        moves.append((_top(vertices, u), u, v))
    while moves:
        blossom, base, mate = moves.pop()
        vertices[base].mate = mate
        holder = base
        while holder != blossom:
            parent = blossoms[blossoms[holder].parent]
            child, forward = holder, _goes_forward(blossoms, holder, parent.child)
            while child != parent.child:
                middle, _, _ = _step(blossoms, child, forward)
                child, u, v = _step(blossoms, middle, forward)
                moves.append((middle, u, v))
                moves.append((child, v, u))
            parent.child, parent.base = holder, base
            holder = blossoms[holder].parent


def list_members(vertices: Any, blossoms: Any, order: Any) -> int:
    """Write out the vertices of the top blossoms, so that every blossom is a run. Returns their number."""
    count = 0
    for name in range(len(vertices), len(blossoms)):
        if blossoms[name].size and vertices[blossoms[name].group].top == name:
            v = blossoms[name].head
            for _ in range(blossoms[name].size):
                order[count], v = v, vertices[v].next_member
                count += 1
    return count
