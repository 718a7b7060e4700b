"""Which worker gets which partition, with hot standbys."""

import random
from collections import Counter
from itertools import chain

import pytest

from cpmstream.streaming.assignment import Claim, plan


def claims_after(made, generation, is_ready=lambda: True):
    return {
        worker: Claim(
            set(made.actives[worker]),
            set(standbys),
            {each for each in standbys if is_ready()},
            generation,
        )
        for worker, standbys in made.standbys.items()
    }


def test_a_worker_that_replaces_a_dead_one_first_stands_by():
    made = plan({"survivor": Claim({0, 1}, {2, 3}, {2, 3}), "new": Claim()}, 4, 1)
    assert made.actives == {"survivor": [0, 1, 2, 3], "new": []}
    assert made.standbys == {"survivor": [], "new": [0, 1, 2, 3]}
    assert not made.is_final
    made = plan(claims_after(made, 1), 4, 1)
    assert [len(each) for each in made.actives.values()] == [2, 2]
    assert made.is_final


def test_a_worker_that_was_paused_does_not_get_back_what_it_lost():
    made = plan({"a": Claim({0}, generation=1), "b": Claim({0}, generation=2)}, 1, 1)
    assert made.actives == {"a": [], "b": [0]}


@pytest.mark.parametrize("seed", range(200))
def test_partitions_move_only_to_ready_standbys_and_end_up_even(seed):
    rng = random.Random(seed)
    partitions, replicas, claims = rng.randint(1, 24), rng.randint(1, 2), {}
    for change in range(6):
        for gone in rng.sample(sorted(claims), min(rng.randint(0, 2), len(claims))):
            del claims[gone]
        claims |= {f"{rng.random()}": Claim() for _ in range(rng.randint(not claims, 3))}
        for turn in range(6):
            made = plan(claims, partitions, replicas)
            assert sorted(chain(*made.actives.values())) == list(range(partitions))
            copies = Counter(chain(*made.standbys.values()))
            least = min(replicas, len(claims) - 1)
            assert all(least <= copies[each] <= least + 1 for each in range(partitions))
            warm = {each for claim in claims.values() for each in claim.actives | claim.ready}
            for worker, claim in claims.items():
                assert not {*made.actives[worker]} & {*made.standbys[worker]}
                assert {*made.actives[worker]} & warm <= claim.actives | claim.ready
            claims = claims_after(made, change, lambda turn=turn: turn or rng.random() < 0.5)
        loads = [len(each) for each in made.actives.values()]
        assert made.is_final
        assert max(loads) - min(loads) <= 1
        assert plan(claims, partitions, replicas) == made
