from cpmstream.config import MonitorConfig
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.records import Records
from cpmstream.formats.rejection_log import RejectionLog

MONITORS = [MonitorConfig(name="m", topic="t", value="v")]


def test_it_speaks_when_most_records_are_rejected_and_not_again_for_a_while(caplog):
    now = [0.0]
    log = RejectionLog(MONITORS, "g.rejected", lambda: now[0])

    def feed(good, bad):
        values = [b'{"v": 1}'] * good + [b"cpu v=1"] * bad
        records = Records([b"k"] * len(values), values, [0] * len(values))
        log.note(records, Decoder(MONITORS).decode(records).rejections)
        return len(caplog.messages)

    assert [feed(0, 1), feed(600, 399), feed(10, 90), feed(0, 100)] == [0, 0, 1, 1]
    assert caplog.messages[0] == (
        "Monitor 'm' rejected 90 of the last 100 records of t: the record is not JSON from "
        "character 1: 'cpu v=1'. They look like format = \"influx\". They are in g.rejected"
    )
    now[0] = 300
    assert [feed(1, 0), feed(0, 1)] == [1, 2]
