"""Deltas give back the series, from a changelog that is compacted at any moment."""

import random

import numpy as np
import pytest

from cpmstream.monitors.series.envelope import Envelope, UnreadableState
from cpmstream.streaming.partition.storage import byte_diff, deltas

KEY = b"s\0level\0pump"


def naive_diff(old, new):
    head, rest = bytearray(-(-len(new) // 64)), bytearray()
    for word in range(-(-len(new) // 8)):
        if places := [at for at in range(len(new))[8 * word : 8 * word + 8] if old[at] != new[at]]:
            head[word // 8] |= 1 << word % 8
            rest += bytes([sum(1 << at % 8 for at in places), *(new[at] for at in places)])
    return bytes(head + rest)


def changed(rng, data, share):
    return bytes(rng.randrange(256) if rng.random() < share else byte for byte in data)


def envelope(state, presence=None, labels=b""):
    return Envelope.of(b"settings", presence, memoryview(state), labels).write()


class Database(dict):
    def read(self, keys):
        return [self.get(key) for key in keys]

    def follow(self, records):
        self.update(deltas.applied(records, self.read))

    def series(self):
        return {key: value for key, value in self.items() if value and key.startswith(b"s")}


def test_a_diff_is_as_described_and_gives_the_new_bytes():
    rng = random.Random(0)
    for size in [*range(70), 1000]:
        for share in (0, 0.1, 1):
            new = changed(rng, old := rng.randbytes(size), share)
            assert byte_diff.diff(old, new) == naive_diff(old, new)
            assert byte_diff.patch(old, byte_diff.diff(old, new)) == new


def test_a_diff_that_is_cut_or_too_long_is_refused():
    rng = random.Random(0)
    old = rng.randbytes(200)
    diff = byte_diff.diff(old, changed(rng, old, 0.3))
    assert {byte_diff.patch(old, diff[:size]) for size in range(len(diff))} == {None}
    assert byte_diff.patch(old, diff + b"\0") is None


@pytest.mark.parametrize("seed", range(10))
def test_every_reader_ends_with_the_series_whatever_is_compacted(seed):
    rng, owner, lagging, log, read = random.Random(seed), Database(), Database(), [], 0
    parts, expected = {}, {}
    for checkpoint in range(60):
        changes = {}
        for key in rng.sample([KEY + bytes([n]) for n in range(6)], 4):
            if key not in parts or rng.random() < 0.05:
                labels = rng.randbytes(rng.randrange(3))
                parts[key] = rng.randbytes(300), rng.choice([None, rng.randbytes(9)]), labels
            parts[key] = [each and changed(rng, each, 0.1) for each in parts[key]]
            changes[key] = None if rng.random() < 0.05 else envelope(*parts[key])
        records = list(deltas.encoded(changes.items(), owner.read, checkpoint, rng.random() < 0.05))
        owner.follow(records)
        log += records
        expected = {key: value for key, value in (expected | changes).items() if value}
        assert owner.series() == expected

        last = {each[0]: at for at, each in enumerate(log) if each}
        log = [
            e if e and (last[e[0]] == at or rng.random() < 0.8) else None
            for at, e in enumerate(log)
        ]
        stop = rng.choice([read, read, rng.randint(read, len(log))])
        lagging.follow(filter(None, log[read:stop]))
        read = stop
        assert deltas.folded(filter(None, log)) == expected
    lagging.follow(filter(None, log[read:]))
    assert lagging.series() == expected
    alive = {key for key, value in dict(filter(None, log)).items() if value}
    assert {deltas.series_of(key) for key in alive} == expected.keys() < alive


def test_a_tenth_of_the_series_are_whole_in_each_checkpoint():
    rng, owner = random.Random(0), Database()
    states = {KEY + b"%d" % n: rng.randbytes(100) for n in range(500)}
    shares = []
    for checkpoint in range(13):
        changes = [(key, envelope(bytes([checkpoint]) + state)) for key, state in states.items()]
        owner.follow(records := list(deltas.encoded(changes, owner.read, checkpoint)))
        shares.append(sum(key in states for key, _ in records) / len(states))
    assert shares[0] == 1
    assert np.allclose(shares[1:], 0.1, atol=0.05)


@pytest.mark.parametrize("fault", ["lost", "damaged"])
def test_a_broken_chain_makes_its_series_unreadable(fault):
    owner, log, state = Database(), [], bytearray(random.Random(0).randbytes(300))
    for place in range(3):
        state[place] ^= 1
        owner.follow(records := list(deltas.encoded([(KEY, envelope(state))], owner.read, 1)))
        log += records
    assert [key for key, _ in log] == [KEY, deltas.key_of(KEY, 1), deltas.key_of(KEY, 2)]
    log[1:2] = [] if fault == "lost" else [(log[1][0], log[1][1][:-1] + b"?")]
    with pytest.raises(UnreadableState, match="damaged"):
        Envelope.read(KEY, deltas.folded(log)[KEY])
