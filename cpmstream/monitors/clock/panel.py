"""The kernel of the clock: a panel of series that move it by vote.

The panel is the live series with the least hashes, which is a fair sample of any fleet. A seat has
one vote at a time, so the number of records that a series sends counts for nothing.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.clock.dial import DIAL, follow, reckoning, side

SEATS = 64
SEAT = np.dtype(
    [
        *DIAL,
        ("voice", "<u4"),
        ("since", "<i8"),  # the age since which its clock has kept pace, without a jump
        ("vote", "<i8"),  # an age beyond the clock's
        ("weight", "i1"),  # of that vote, or 0 for none
        ("strayed", "?"),  # its last record was out of step
    ]
)
STATE = np.dtype(
    [
        ("age", "<i8"),
        ("epoch", "<i8"),
        ("records", "<i8"),
        ("seated", "<i8"),
        ("highest", "<u4"),  # of the seats' voices
        ("last", "<u4"),  # the seat's voice that was heard last
        ("started", "?"),
    ]
)

_FULL_WEIGHT = 2
_LONGEST_BACKLOG = 366 * 86_400 * 10**6


@kernel
def advance(
    states: Array, seats: Array, voices: Array, times: Array, patience: int
) -> tuple[Array, Array]:
    """The age and the epoch after each record."""
    state = states[0]
    ages, epochs = np.empty(len(times), np.int64), np.empty(len(times), np.int64)
    room = np.empty(SEATS, np.int64)
    for i in range(len(times)):
        if not state.started:
            state.epoch, state.started = times[i] - state.age, True
        if state.seated < SEATS or voices[i] <= state.highest:
            _hear(state, seats, voices[i], times[i], patience, room)
        ages[i], epochs[i] = state.age, state.epoch
    state.records += len(times)
    return ages, epochs


@kernel
def move_on(states: Array, seats: Array, span: int, patience: int) -> None:
    _move(states[0], seats, states[0].age + span, patience)


@step
def _hear(state: Record, seats: Array, voice: int, time: int, patience: int, room: Array) -> None:
    seat = seats[_seat_of(state, seats, voice)]
    # A series that has gained on the fleet would otherwise move the clock by all of that at once.
    if side(seat, state.epoch, patience) > 0 and reckoning(seat) - state.age > patience // 4:
        seat.since = state.age
    jumped = follow(seat, time, state.age, state.epoch, patience)
    if reckoning(seat) < state.age - patience:  # slow, stuck, or sending a backlog
        seat.offset, jumped = seat.time - state.age, True
    if jumped:
        seat.since, seat.weight = state.age, 0
    # One wild time must not move the clock even of a series that is alone.
    if side(seat, state.epoch, patience) and (seat.strayed or state.seated > 1):
        _leap_if_most_have(state, seats, patience, room)
    standing = side(seat, state.epoch, patience)
    seat.strayed = standing != 0
    takes_turn, state.last = voice != state.last, voice
    if standing < 0 or seat.weight or reckoning(seat) <= state.age:
        return
    proven = standing == 0 or state.age - seat.since >= patience
    weight = _FULL_WEIGHT if proven else 1
    # Devices that upload their backlogs one after another do not take turns.
    if takes_turn or weight >= _quorum(state, seats, patience):
        seat.vote, seat.weight = reckoning(seat), weight
        _count_votes(state, seats, patience)


@step
def _seat_of(state: Record, seats: Array, voice: int) -> int:
    place = state.seated
    for i in range(state.seated):
        if seats[i].voice == voice:
            return i
        if state.seated == SEATS and seats[i].voice == state.highest:
            place = i
    state.seated = max(state.seated, place + 1)
    seat = seats[place]
    seat.voice, seat.known, seat.strayed, seat.vote = voice, False, False, 0
    state.highest = 0
    for i in range(state.seated):
        state.highest = max(state.highest, seats[i].voice)
    return place


@step
def _quorum(state: Record, seats: Array, patience: int) -> int:
    """The weight of a quarter of the seats that are not behind."""
    voters = 0
    for i in range(state.seated):
        voters += side(seats[i], state.epoch, patience) >= 0
    return max((voters + 1) // 2, min(voters, _FULL_WEIGHT), 1)


@step
def _count_votes(state: Record, seats: Array, patience: int) -> None:
    while True:
        weight, least = 0, 2**62
        for i in range(state.seated):
            if seats[i].weight:
                weight, least = weight + seats[i].weight, min(least, seats[i].vote)
        if weight < _quorum(state, seats, patience):
            return
        _move(state, seats, least, patience)


@step
def _move(state: Record, seats: Array, age: int, patience: int) -> None:
    """Spend the votes that are met, and free the seats of series that have gone."""
    state.age = age
    for i in range(state.seated - 1, -1, -1):
        if seats[i].vote <= age:
            seats[i].weight = 0
        if age - max(seats[i].seen, reckoning(seats[i])) > patience:
            state.seated -= 1
            seats[i] = seats[state.seated]


@step
def _leap_if_most_have(state: Record, seats: Array, patience: int, room: Array) -> None:
    count, ahead, behind = state.seated, 0, 0
    for i in range(count):
        standing = side(seats[i], state.epoch, patience)
        ahead, behind = ahead + (standing > 0), behind + (standing < 0)
    # While a quorum is in step, those behind are sending a backlog.
    if not (2 * ahead > count or 4 * behind > 3 * count or 2 <= behind == count - 1):
        return
    for i in range(count):
        place = i
        while place and room[place - 1] > seats[i].offset:
            room[place] = room[place - 1]
            place -= 1
        room[place] = seats[i].offset
    median = room[(count - 1) // 2 if ahead > behind else count // 2]
    leap = median - state.epoch
    # Forward, it counts as little, since it may be wrong. Back, it counts in full, so that a
    # backlog must catch up with the series that are live before it can make them overdue.
    counted = patience // 2 if leap > 0 else leap if -leap <= _LONGEST_BACKLOG else 0
    state.epoch = median - counted
    for i in range(count):
        seat = seats[i]
        agrees = abs(seat.offset - median) <= patience
        seat.offset = state.epoch if agrees else seat.offset - min(counted, 0)
        seat.seen += min(counted, 0)
        seat.since, seat.weight = state.age + counted, 0
    _move(state, seats, state.age + counted, patience)
