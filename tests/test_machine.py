import pytest

from cpmstream import machine
from cpmstream.config.kafka import KafkaConfig
from cpmstream.machine import Pool

GB = 10**9


def lay_out(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


@pytest.mark.parametrize(
    ("pools", "held", "expected"),
    [
        ([Pool(24 * GB, 23 * GB)], 0, 12 * GB),
        ([Pool(24 * GB, 8 * GB)], 0, 2 * GB),
        ([Pool(24 * GB, 5 * GB)], 4 * GB, 3 * GB),
        ([Pool(24 * GB, 23 * GB), Pool(2 * GB, 17 * GB // 10)], 0, 12 * GB // 10),
        ([Pool(24 * GB, 23 * GB), Pool(GB // 2, GB // 5)], 0, 64 * 10**6),
    ],
)
def test_a_share_goes_by_the_tightest_pool(pools, held, expected):
    assert machine.share(pools, held) == expected


def test_workers_that_grow_side_by_side_leave_a_quarter_of_the_machine():
    held = [0] * 6
    for _ in range(500):
        for worker, mine in enumerate(held):
            allowed = machine.share([Pool(16 * GB, 15 * GB - sum(held))], mine)
            held[worker] = min(mine + GB // 100, allowed)
    assert 10.9 * GB <= sum(held) <= 11 * GB
    assert max(held) < 1.1 * min(held)


def test_a_limit_of_version_2_may_be_on_a_group_above_ours(tmp_path):
    stat = "anon 100\nactive_file 30\ninactive_file 20\n"
    files = {"proc/self/cgroup": "0::/pod/worker\n"}
    for group, limit in (("pod", "1000\n"), ("pod/worker", "max\n")):
        for name, text in (("max", limit), ("current", "150\n"), ("stat", stat)):
            files[f"sys/fs/cgroup/{group}/memory.{name}"] = text
    lay_out(tmp_path, files)
    assert list(machine.control_groups(tmp_path)) == [Pool(1000, 900)]


def test_a_container_of_version_1_sees_its_group_at_the_top(tmp_path):
    lay_out(
        tmp_path,
        {
            "proc/self/cgroup": "5:cpu,cpuacct:/docker/ab\n4:memory:/docker/ab\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "1000\n",
            "sys/fs/cgroup/memory/memory.usage_in_bytes": "400\n",
            "sys/fs/cgroup/memory/memory.stat": "inactive_file 1\ntotal_inactive_file 100\n",
        },
    )
    assert list(machine.control_groups(tmp_path)) == [Pool(1000, 700)]
    assert not list(machine.control_groups(tmp_path / "another-system"))


@pytest.mark.parametrize(
    ("most", "high", "expected"),
    [("max", "800", 800), ("1000", "800", 800), ("700", "800", 700), ("max", "max", None)],
)
def test_version_2_goes_by_the_lower_of_its_two_limits(tmp_path, most, high, expected):
    texts = {"max": most, "high": high, "current": "100", "stat": "anon 100"}
    files = {f"sys/fs/cgroup/memory.{name}": f"{text}\n" for name, text in texts.items()}
    lay_out(tmp_path, files | {"proc/self/cgroup": "0::/\n"})
    pools = [Pool(expected, expected - 100)] if expected else []
    assert list(machine.control_groups(tmp_path)) == pools


def test_a_container_of_version_1_has_the_limit_of_a_task_that_it_cannot_see(tmp_path):
    texts = {
        "limit_in_bytes": "9223372036854771712",
        "usage_in_bytes": "400",
        "stat": "hierarchical_memory_limit 1000\ntotal_inactive_file 100",
    }
    files = {f"sys/fs/cgroup/memory/memory.{name}": f"{text}\n" for name, text in texts.items()}
    lay_out(tmp_path, files | {"proc/self/cgroup": "4:memory:/ecs/task/worker\n"})
    assert list(machine.control_groups(tmp_path)) == [Pool(1000, 700)]


def test_the_default_limit_is_this_machines():
    assert 64 * 10**6 <= KafkaConfig(brokers=["b:1"], group="g").memory_bytes < 10**14
    assert KafkaConfig(brokers=["b:1"], group="g", memory_limit="640MB").memory_bytes == 64 * 10**7
