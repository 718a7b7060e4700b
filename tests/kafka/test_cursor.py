"""What a command's reading does when Kafka fails it."""

from types import SimpleNamespace

import numpy as np
import pytest
from aiokafka import TopicPartition

from cpmstream.errors import UserError
from cpmstream.formats.records import Records
from cpmstream.kafka import cursor
from cpmstream.kafka.batches import Batch
from cpmstream.kafka.cursor import Cursor
from cpmstream.kafka.reader import OutOfRange, Unavailable

TP = TopicPartition("sensors", 0)


class Log:
    """A reader that gives a record at a time, once its outages are over."""

    def __init__(self, first=0, outages=0):
        self.first, self.outages = first, outages

    async def first_offset(self, _):
        return self.first

    async def fetch(self, _, offset, stop):
        if self.outages:
            self.outages -= 1
            raise Unavailable("a leader")
        if offset < self.first:
            raise OutOfRange
        batch = Batch(Records([None], [b"1"], [0]), np.array([offset]), offset + 1)
        return SimpleNamespace(batch=batch)


@pytest.mark.parametrize(("first", "offsets"), [(0, [0, 1, 2, 3]), (2, [2, 3]), (9, [])])
async def test_it_waits_out_an_outage_and_goes_on_past_what_retention_deleted(first, offsets):
    records = await Cursor(Log(first, outages=3), TP, 0, 4).read_all()
    assert [record.offset for record in records] == offsets


async def test_it_gives_up_on_an_outage_that_lasts(monkeypatch):
    monkeypatch.setattr(cursor, "TIMEOUT_SECONDS", 0.05)
    with pytest.raises(UserError, match="has sent nothing of 'sensors'"):
        await Cursor(Log(outages=10**6), TP, 0, 4).read()
