"""The event loop of the simulator, for queues and loss networks alike.

A customer carries two clocks. Service runs down at a server and patience in the line,
and the customer leaves when either runs out. A queue limits its servers and places,
and has no links. A network limits only its links.

Those present form a list in order of arrival. All before `head` are in service and
all from `head` on are waiting, so a change of staff only moves `head`.
"""

from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from busyhour.kernels.thinning import END, Rates, find, points, value_at
from busyhour.model.checks import Floats, Integers

SERVICE, PATIENCE = 0, 1
LEAVE = -1


class Phases(NamedTuple):
    """The laws that are followed phase by phase.

    Moves ``first[p]`` up to ``first[p + 1]`` lead from phase p to `target`, and move
    i has rate function i. Phases 0, 1, ... are the doors to each route's service
    and then to patience; their moves carry probabilities. A door without moves
    means that the duration was drawn beforehand.
    """

    first: Integers
    target: Integers
    rates: Rates


class Layout(NamedTuple):
    """The resources. Route r takes ``circuits[i]`` on ``links[i]``, from ``first[r]`` on."""

    first: Integers
    links: Integers
    circuits: Integers
    capacities: Floats
    shift_times: Floats
    shift_servers: Floats
    shift_places: Floats
    interrupts: bool


class Paths(NamedTuple):
    """What was seen, with shape (replications, times, routes)."""

    present: NDArray[np.int32]
    waiting: NDArray[np.int32]
    blocked: NDArray[np.bool_]
    reached: NDArray[np.bool_]
    """Whether a server was free for a patient arrival by the deadline."""


@numba.njit(cache=True, nogil=True, inline="always")
def _place(
    due: Floats, who: Integers, where: Integers, size: int, hole: int, time: float
) -> None:
    """Give the heap's entry at `hole` a new time, and move it to where it belongs."""
    customer = who[hole]
    while hole > 0 and due[(hole - 1) >> 1] > time:
        parent = (hole - 1) >> 1
        due[hole], who[hole] = due[parent], who[parent]
        where[who[hole]] = hole
        hole = parent
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += (child + 1 < size) & (due[child + 1] < due[child])
        if due[child] >= time:
            break
        due[hole], who[hole] = due[child], who[child]
        where[who[hole]] = hole
        hole = child
    due[hole], who[hole], where[customer] = time, customer, hole


@numba.njit(cache=True, nogil=True)
def _next_move(
    phases: Phases,
    doors: int,
    phase: int,
    now: float,
    random: np.random.Generator,
    found: Floats,
) -> tuple[int, float, int]:
    """The phase that a customer is now in, when it ends, and the one that follows."""
    first, pieces = phases.rates
    if phase < doors:
        door, chance = phase, random.random()
        for move in range(phases.first[door], phases.first[door + 1]):
            row = find(pieces, END, first[move], first[move + 1] - 1, now)
            phase = phases.target[move]
            chance -= value_at(pieces, row, now)
            if chance < 0:
                break
    soonest, target = np.inf, LEAVE
    for move in range(phases.first[phase], phases.first[phase + 1]):
        stop = first[move + 1]
        row = find(pieces, END, first[move], stop, now)
        if points(pieces, row, stop, now, random, found) and found[0] < soonest:
            soonest, target = found[0], phases.target[move]
    return phase, soonest, target


@numba.njit(cache=True, nogil=True)
def replicate(
    layout: Layout,
    phases: Phases,
    arrival: Floats,
    offsets: Integers,
    left: Floats,
    times: Floats,
    deadlines: Floats,
    random: np.random.Generator,
    paths: Paths,
) -> None:
    """Run replications and fill `paths`, which starts as zeros.

    In replication i, the customers of route r are ``offsets[r, i]`` up to
    ``offsets[r, i + 1]``. `left` has their two clocks, with shape (2, customers).
    """
    first, links, circuits, capacities, shift_times = layout[:5]
    present, waiting, blocked, reached = paths
    routes, nobody = len(offsets), len(arrival)
    due, found = np.empty(nobody + 2), np.empty(1)
    free = np.empty(len(capacities))
    customers = np.empty((9, nobody + 1), np.int64)
    who, where, before, after = customers[0], customers[1], customers[2], customers[3]
    route_of, clock_of, bound_for = customers[4], customers[5], customers[6]
    phase_of = customers[7:]
    cursor, count = np.empty(routes, np.int64), np.empty(routes, np.int64)
    behind = np.empty(len(times), np.int64)

    for run in range(len(present)):
        for route in range(routes):
            cursor[route], count[route] = offsets[route, run], 0
        for link in range(len(free)):
            free[link] = capacities[link]
        head = before[nobody] = after[nobody] = nobody
        size = busy = shift = seen = answered = 0
        now, servers, places = shift_times[0], 0.0, 0.0
        coming, next_arrival = -1, np.inf

        # The order of the branches settles what happens first at one instant.
        while answered < len(times) and now <= deadlines[-1]:
            if coming < 0:
                coming, next_arrival = 0, np.inf
                for route in range(routes):
                    more = cursor[route] < offsets[route, run + 1]
                    if more and arrival[cursor[route]] < next_arrival:
                        coming, next_arrival = route, arrival[cursor[route]]

            if size > 0 and due[0] <= now:
                customer = who[0]
                clock, route = clock_of[customer], route_of[customer]
                if bound_for[customer] == LEAVE:
                    size -= 1
                    who[0] = who[size]
                    _place(due, who, where, size, where[customer], due[size])
                    head = after[customer] if head == customer else head
                    after[before[customer]] = after[customer]
                    before[after[customer]] = before[customer]
                    busy -= clock == SERVICE
                    count[route] -= 1
                    for i in range(first[route], first[route + 1]):
                        free[links[i]] += circuits[i]
                    continue
                phase_of[clock, customer] = bound_for[customer]
            elif shift_times[shift] <= now:
                servers, places = (
                    layout.shift_servers[shift],
                    layout.shift_places[shift],
                )
                shift += 1
                continue
            elif busy < servers and answered < seen and behind[answered] <= head:
                reached[run, answered, 0] = now <= deadlines[answered]
                answered += 1
                continue
            elif busy < servers and head != nobody:
                customer, head, clock = head, after[head], SERVICE
                left[PATIENCE, customer] = due[where[customer]] - now
                busy += 1
            elif busy > servers and layout.interrupts:
                customer = head = before[head]
                clock = PATIENCE
                left[SERVICE, customer] = due[where[customer]] - now
                busy -= 1
            elif next_arrival <= now:
                route, customer, coming = coming, cursor[coming], -1
                cursor[route] += 1
                refused = size >= places
                for i in range(first[route], first[route + 1]):
                    refused |= free[links[i]] < circuits[i]
                if refused:
                    continue
                for i in range(first[route], first[route + 1]):
                    free[links[i]] -= circuits[i]
                before[customer], after[customer] = before[nobody], nobody
                after[before[nobody]] = customer
                before[nobody] = customer
                route_of[customer] = phase_of[SERVICE, customer] = route
                phase_of[PATIENCE, customer] = routes
                who[size], where[customer] = customer, size
                size += 1
                count[route] += 1
                clock = SERVICE if busy < servers else PATIENCE
                busy += clock == SERVICE
                head = customer if clock == PATIENCE and head == nobody else head
            elif seen < len(times) and times[seen] <= now:
                for route in range(routes):
                    refused = size >= places
                    for i in range(first[route], first[route + 1]):
                        refused |= free[links[i]] < circuits[i]
                    present[run, seen, route] = count[route]
                    blocked[run, seen, route] = refused
                waiting[run, seen, 0] = size - busy
                behind[seen] = cursor[0]
                seen += 1
                continue
            else:
                now = min(next_arrival, shift_times[shift])
                now = min(now, due[0]) if size > 0 else now
                now = min(now, times[seen]) if seen < len(times) else now
                continue

            # One customer's clock has started, or has entered a new phase.
            phase = phase_of[clock, customer]
            time, target = now + left[clock, customer], LEAVE
            if phase > routes or phases.first[phase] < phases.first[phase + 1]:
                phase, time, target = _next_move(
                    phases, routes + 1, phase, now, random, found
                )
                phase_of[clock, customer] = phase
            clock_of[customer], bound_for[customer] = clock, target
            _place(due, who, where, size, where[customer], time)
