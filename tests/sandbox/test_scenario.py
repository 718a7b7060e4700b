"""The demo's records and config through the engine of `replay`, with no Kafka."""

import msgspec
import pytest

from cpmstream.config import load_config
from cpmstream.files.chunk import Chunk, Share, file_source
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.records import Records
from cpmstream.replay.engine import Replay
from cpmstream.sandbox.demo import _write_config
from cpmstream.sandbox.scenario import FAULT, PACE, TICKS, Scenario


def incidents_of(records, config):
    replay = Replay(config.monitors, False, config.incidents)
    for monitor in config.monitors:
        _, keys, values, times = zip(*(r for r in records if r.topic == monitor.topic), strict=True)
        decoded = Decoder([monitor], None).decode(Records(list(keys), list(values), list(times)))
        share = Share(monitor.name, None, decoded.observations[0])
        replay.apply(Chunk([share], [], file_source(monitor.topic, range(len(keys))), "", 1))
    replay.finish()
    return msgspec.to_builtins(replay.incidents)


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5])
def test_the_fault_is_the_one_page_and_names_its_devices_and_resolves(seed, tmp_path):
    scenario = Scenario(1_800_000_000, seed)
    records = [record for _ in range(TICKS) for record in scenario.advance()]
    score = scenario.score
    for incident in incidents_of(records, load_config(_write_config(tmp_path, "localhost:9092"))):
        score.take(incident)

    assert len(score.pages) == 1, [score.incidents[page]["summary"] for page in score.pages]
    [page] = score.for_the_fault
    assert score.pages[page["id"]] * PACE < 3600
    assert {group["key"] for group in page["groups"]} == score.devices
    assert page["common"] == {"site": score.site}
    assert page["status"] == "recovered"
    assert 0 <= (score.tick(page["at"]) - FAULT.stop) * PACE <= 8 * 3600
