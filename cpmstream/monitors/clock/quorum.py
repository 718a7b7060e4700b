"""The kernel of the clock: it moves when a quorum of sampled series has passed a time.

The voters are the live series with the least key hashes (a bottom-k sample), which is fair to any
fleet. Each has one vote at a time, so how many records a series sends counts for nothing.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.clock.series_clock import SERIES_CLOCK, follow, implied_age, side

MOST_VOTERS = 64
VOTER = np.dtype(
    [
        *SERIES_CLOCK,
        ("key_hash", "<u4"),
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
        ("size", "<i8"),  # how many voters there are
        ("highest", "<u4"),  # of the voters' hashes
        ("last", "<u4"),  # the hash of the voter that was heard last
        ("started", "?"),
    ]
)

_FULL_WEIGHT = 2
_LONGEST_BACKLOG = 366 * 86_400 * 10**6


@kernel
def advance(
    states: Array, voters: Array, hashes: Array, times: Array, patience: int
) -> tuple[Array, Array]:
    """The age and the epoch after each record."""
    state = states[0]
    ages, epochs = np.empty(len(times), np.int64), np.empty(len(times), np.int64)
    room = np.empty(MOST_VOTERS, np.int64)
    for i in range(len(times)):
        if not state.started:
            state.epoch, state.started = times[i] - state.age, True
        if state.size < MOST_VOTERS or hashes[i] <= state.highest:
            _hear(state, voters, hashes[i], times[i], patience, room)
        ages[i], epochs[i] = state.age, state.epoch
    state.records += len(times)
    return ages, epochs


@kernel
def move_on(states: Array, voters: Array, span: int, patience: int) -> None:
    _move(states[0], voters, states[0].age + span, patience)


@step
def _hear(
    state: Record, voters: Array, key_hash: int, time: int, patience: int, room: Array
) -> None:
    voter = voters[_voter_of(state, voters, key_hash)]
    # A series that has gained on the fleet would otherwise move the clock by all of that at once.
    if side(voter, state.epoch, patience) > 0 and implied_age(voter) - state.age > patience // 4:
        voter.since = state.age
    jumped = follow(voter, time, state.age, state.epoch, patience)
    if implied_age(voter) < state.age - patience:  # slow, stuck, or sending a backlog
        voter.offset, jumped = voter.time - state.age, True
    if jumped:
        voter.since, voter.weight = state.age, 0
    # One wild time must not move the clock even of a series that is alone.
    if side(voter, state.epoch, patience) and (voter.strayed or state.size > 1):
        _resync_if_most_jumped(state, voters, patience, room)
    skew = side(voter, state.epoch, patience)
    voter.strayed = skew != 0
    takes_turn, state.last = key_hash != state.last, key_hash
    if skew < 0 or voter.weight or implied_age(voter) <= state.age:
        return
    proven = skew == 0 or state.age - voter.since >= patience
    weight = _FULL_WEIGHT if proven else 1
    # Devices that upload their backlogs one after another do not take turns.
    if takes_turn or weight >= _quorum(state, voters, patience):
        voter.vote, voter.weight = implied_age(voter), weight
        _count_votes(state, voters, patience)


@step
def _voter_of(state: Record, voters: Array, key_hash: int) -> int:
    place = state.size
    for i in range(state.size):
        if voters[i].key_hash == key_hash:
            return i
        if state.size == MOST_VOTERS and voters[i].key_hash == state.highest:
            place = i
    state.size = max(state.size, place + 1)
    voter = voters[place]
    voter.key_hash, voter.known, voter.strayed, voter.vote = key_hash, False, False, 0
    state.highest = 0
    for i in range(state.size):
        state.highest = max(state.highest, voters[i].key_hash)
    return place


@step
def _quorum(state: Record, voters: Array, patience: int) -> int:
    """The weight of a quarter of the voters that are not behind."""
    count = 0
    for i in range(state.size):
        count += side(voters[i], state.epoch, patience) >= 0
    return max((count + 1) // 2, min(count, _FULL_WEIGHT), 1)


@step
def _count_votes(state: Record, voters: Array, patience: int) -> None:
    while True:
        weight, least = 0, 2**62
        for i in range(state.size):
            if voters[i].weight:
                weight, least = weight + voters[i].weight, min(least, voters[i].vote)
        if weight < _quorum(state, voters, patience):
            return
        _move(state, voters, least, patience)


@step
def _move(state: Record, voters: Array, age: int, patience: int) -> None:
    """Spend the votes that are met, and drop the voters whose series have gone."""
    state.age = age
    for i in range(state.size - 1, -1, -1):
        if voters[i].vote <= age:
            voters[i].weight = 0
        if age - max(voters[i].seen, implied_age(voters[i])) > patience:
            state.size -= 1
            voters[i] = voters[state.size]


@step
def _resync_if_most_jumped(state: Record, voters: Array, patience: int, room: Array) -> None:
    count, ahead, behind = state.size, 0, 0
    for i in range(count):
        skew = side(voters[i], state.epoch, patience)
        ahead, behind = ahead + (skew > 0), behind + (skew < 0)
    # While a quorum is in step, those behind are sending a backlog.
    if not (2 * ahead > count or 4 * behind > 3 * count or 2 <= behind == count - 1):
        return
    for i in range(count):
        place = i
        while place and room[place - 1] > voters[i].offset:
            room[place] = room[place - 1]
            place -= 1
        room[place] = voters[i].offset
    median = room[(count - 1) // 2 if ahead > behind else count // 2]
    jump = median - state.epoch
    # Forward, it counts as little, since it may be wrong. Back, it counts in full, so that a
    # backlog must catch up with the series that are live before it can make them overdue.
    counted = patience // 2 if jump > 0 else jump if -jump <= _LONGEST_BACKLOG else 0
    state.epoch = median - counted
    for i in range(count):
        voter = voters[i]
        agrees = abs(voter.offset - median) <= patience
        voter.offset = state.epoch if agrees else voter.offset - min(counted, 0)
        voter.seen += min(counted, 0)
        voter.since, voter.weight = state.age + counted, 0
    _move(state, voters, state.age + counted, patience)
