"""Which key, time and silence are chosen where names alone would mislead."""

import random
from itertools import product

import numpy as np
import pytest

from tests.suggest.conftest import proposed
from tests.suggest.judge import series_of
from tests.suggest.shapes import START, iso


@pytest.fixture
def chance():
    return random.Random(4)


def timed(documents, time="ts", unit=1):
    return [(None, each, each[time] / unit) for each in sorted(documents, key=lambda d: d[time])]


def only(found):
    [monitor] = found.monitors.values()
    return monitor


@pytest.mark.parametrize("scope", ["site", "zz"])
@pytest.mark.parametrize("stagger", [0, 17])
@pytest.mark.parametrize("reused", [1, 30])
def test_a_name_that_is_unique_only_within_another_field(chance, scope, stagger, reused):
    places = [("east", f"t{k}") for k in range(30)] + [("west", f"t{k}") for k in range(reused)]
    rows = timed(
        {scope: place, "sensor": name, "via": chance.choice("xy"), "temp": chance.gauss(20)}
        | {"ts": START + 60 * n + stagger * (place == "west")}
        for n, (place, name) in product(range(20), places)
    )
    found = proposed(rows)
    assert only(found)["key"] == found.config["incidents"]["group_by"] == [scope, "sensor"]


def test_one_name_in_two_places_at_no_steady_pace(chance):
    rows = timed(
        {
            "site": site,
            "sensor": name,
            "temp": chance.gauss(20),
            "ts": START + chance.random() * 9e3,
        }
        for site, name, _ in product("ab", "xyz", range(40))
    )
    assert only(proposed(rows))["key"] == ["site", "sensor"]


def test_a_thing_that_moves_or_is_heard_by_any_gateway_is_one_series(chance):
    rows = timed(
        {"device": name, "site": "ab"[n > 30], "gateway": chance.choice("pq"), "ts": START + 60 * n}
        | {"temp": chance.gauss(20)}
        for n, name in product(range(60), "xyz")
    )
    assert only(proposed(rows + rows[:40]))["key"] == "device"


def test_readings_that_no_field_tells_apart_are_pooled(chance):
    rows = timed(
        {"host": host, "load": chance.gauss(9 * core), "ts": START + 60 * n}
        for n, host, core in product(range(30), "ab", range(3))
    )
    found = proposed(rows)
    assert (only(found)["key"], only(found)["every"]) == ("host", "1m")
    assert "load has several readings for one time in 2 series" in found.said


@pytest.mark.parametrize(("name", "texts"), [("mode", ["user", "idle"]), ("status", [200, 500])])
def test_what_is_called_a_state_may_name_a_series(chance, name, texts):
    rows = timed(
        {"ts": START + 60 * n, "host": host, name: text, "value": chance.gauss(9)}
        for n, host, text in product(range(30), "ab", texts)
    )
    assert only(proposed(rows))["key"] == ["host", name]


def test_a_part_of_a_second_names_no_series(chance):
    rows = timed(
        {"ts": START + n // 10, "ms": n % 10 * 100, "device": name, "temp": chance.gauss()}
        for n, name in product(range(300), "xy")
    )
    monitor = only(proposed(rows))
    assert (monitor["key"], monitor["every"]) == ("device", "1s")


def changes(chance, made):
    for n, tank in product(range(90), range(3)):
        row = {"after": {"sensor": f"s{tank}", "level": chance.gauss(5)}, "op": "c"}
        at = 1000 * (START + 10 * n)
        yield row | {"ts_ms": at + chance.randrange(100, 500), "source": {"ts_ms": made(at)}}


def test_the_earliest_time_is_when_it_was_measured(chance):
    rows = timed(changes(chance, lambda at: at), "ts_ms", 1000)
    assert only(proposed(rows))["time"] == "source.ts_ms"


def test_an_earlier_time_that_is_too_coarse_is_passed_over(chance):
    monitor = only(proposed(timed(changes(chance, lambda at: at - at % 60_000), "ts_ms", 1000)))
    assert (monitor["time"], monitor.get("every")) == ("ts_ms", None)


def test_a_summary_is_watched_once_and_grouped_by_its_resource(chance):
    def summary(n, name, dimensions, values):
        value = {"max": max(values), "min": min(values), "sum": sum(values), "count": len(values)}
        about = {"metric_name": name, "dimensions": dimensions, "value": value}
        return about | {"timestamp": 1000 * (START + 60 * n)}

    documents = []
    for n, k in product(range(120), range(2)):
        calls, function = chance.randrange(5, 30), {"FunctionName": f"f{k}"}
        documents += [
            summary(n, "Duration", function, [chance.gauss(90) for _ in range(calls)]),
            summary(n, "Invocations", function, [1] * calls),
            summary(n, "CPUUtilization", {"InstanceId": f"i-{k}"}, [chance.gauss(30)]),
        ]
        if chance.random() < 0.1:
            documents.append(summary(n, "Errors", {"LoadBalancer": "shop"}, [1]))
    rows = timed(documents, "timestamp", 1000)
    found = proposed(rows)
    watched = series_of(found.text, rows)
    assert (len(watched), len({each.group for each in watched})) == (7, 5)
    how = {
        each.key.partition("|")[0]: (each.monitor.per, each.monitor.aggregate, each.silence)
        for each in watched
    }
    assert {each.monitor.value for each in watched} == {"value.sum"}
    assert how["Duration"] == how["CPUUtilization"] == ("value.count", "sum", 300)
    assert (how["Invocations"][:2], how["Errors"]) == ((None, None), (None, "sum", np.inf))


def sparkplug(chance, sender):
    names = ["Bearing/Temperature", "Motor/Current", "Speed/Setpoint"]
    for n, pump in product(range(60), range(3)):
        metrics = [
            {"alias": alias, "value": chance.gauss(50 * alias)} | ({} if n else {"name": name})
            for alias, name in enumerate(names, 1)
            if not n or (alias < 3 and chance.random() < 0.8)
        ]
        payload = {"timestamp": 1000 * (START + 60 * n), "metrics": metrics, "seq": n}
        yield None, sender(pump, "DDATA" if n else "DBIRTH") | {"payload": payload}, START + 60 * n


def test_aliases_take_their_names_from_births_which_are_no_series(chance):
    rows = list(sparkplug(chance, lambda pump, kind: {"topic": f"spBv1.0/a/{kind}/e/p{pump}"}))
    watched = series_of(proposed(rows).text, rows)
    assert {(each.key, each.monitor.name) for each in watched} == {
        (f"spBv1.0/a/DDATA/e/p{pump}|{alias}", name)
        for pump in range(3)
        for alias, name in enumerate(["Bearing/Temperature", "Motor/Current"], 1)
    }


def test_a_birth_under_the_same_key_gives_a_label(chance):
    rows = list(sparkplug(chance, lambda pump, kind: {"device": f"p{pump}"}))
    watched = series_of(proposed(rows).text, rows)
    assert len(watched) == 9
    assert all(each.monitor.labels == {"name": "payload.metrics.name"} for each in watched)
    assert {each.silence for each in watched if each.key.endswith("|3")} == {np.inf}


def replicas(chance, minutes, name):
    """Two services, each of which is deployed every 40 minutes."""
    for n, service, replica in product(range(minutes), ("cart", "shop"), range(3)):
        release = random.Random(f"{service}{(n + 9 * (service == 'cart')) // 40}").getrandbits(28)
        yield n, service, name(service, release, replica), chance.gauss(500)


def pod(service, release, replica):
    return f"{service}-{release:07x}-x{replica}k2p"


@pytest.mark.parametrize(
    ("minutes", "thing", "owner", "name"),
    [
        (100, "pod", "service", pod),
        (20, "pod", "service", pod),
        (100, "instance", "zz", lambda service, release, replica: f"i-{release + replica:x}"),
    ],
)
def test_things_that_are_renamed_are_pooled(chance, minutes, thing, owner, name):
    rows = timed(
        {"ts": START + 60 * n, thing: called, owner: service, "node": called[-4], "memory": value}
        for n, service, called, value in replicas(chance, minutes, name)
    )
    monitor = only(proposed(rows))
    assert (monitor["key"], monitor["every"], monitor["silence"]) == (owner, "1m", "5m")


def test_pods_that_keep_their_names_are_not_pooled(chance):
    rows = timed(
        {"ts": START + 60 * n, "pod": called, "service": service, "memory": value}
        for n, service, called, value in replicas(chance, 60, lambda s, _, k: f"{s}-{k}")
    )
    assert only(proposed(rows))["key"] == "pod"


def test_renamed_pods_of_no_known_service_are_never_silent(chance):
    rows = timed(
        {"ts": START + 60 * n, "pod": called, "memory": value}
        for n, _, called, value in replicas(chance, 100, pod)
    )
    monitor = only(proposed(rows))
    assert (monitor["key"], monitor.get("silence"), monitor["expire_after"]) == ("pod", None, "1d")


def test_of_renamed_pods_in_labels_only_gauges_are_pooled(chance):
    rows = timed(
        {"ts": START + 60 * n, "name": name, "value": number}
        | {"labels": {"__name__": name, "app": service, "pod": called, "instance": called[-13:]}}
        for n, service, called, value in replicas(chance, 100, pod)
        for name, number in (("memory", value), ("cpu_total", 1000 * n + value))
    )
    watched = series_of(proposed(rows).text, rows)
    assert {each.group for each in watched} == {("cart",), ("shop",)}
    pooled = {each.key for each in watched if each.monitor.every}
    assert pooled == {"cart|memory", "shop|memory"}
    counters = [each for each in watched if each.key not in pooled]
    assert [(each.monitor.transform, each.silence) for each in counters] == [("rate", np.inf)] * 18


def otlp(chance, resource, minutes=30):
    for n, host in product(range(minutes), "ab"):
        tags = [{"key": k, "value": {"stringValue": v}} for k, v in resource(host, n).items()]
        point = {"timeUnixNano": str((START + 60 * n) * 10**9), "asDouble": chance.random()}
        scopes = [{"metrics": [{"name": "load", "gauge": {"dataPoints": [point]}}]}]
        export = {"resourceMetrics": [{"resource": {"attributes": tags}, "scopeMetrics": scopes}]}
        yield None, export, START + 60 * n


@pytest.mark.parametrize(
    "more",
    [lambda n: {"process.command_line": "java " * 300}, lambda n: {"process.pid": f"{n // 40}"}],
)
def test_a_resource_that_is_too_long_or_changes_at_a_restart(chance, more):
    def resource(host, n):
        return {"service.name": "shop", "shard": host} | more(n)

    found = proposed(list(otlp(chance, resource)))
    watched = series_of(found.text, list(otlp(chance, resource, minutes=60)))
    assert [len(each.values) for each in watched] == [60, 60]


def test_two_libraries_may_have_a_metric_of_one_name(chance):
    def rows(*scopes):
        for scope in scopes:
            for key, export, at in otlp(chance, lambda host, n: {"host.name": host}):
                export["resourceMetrics"][0]["scopeMetrics"][0]["scope"] = {"name": scope}
                yield key, export, at

    assert len(series_of(proposed(list(rows("http"))).text, list(rows("http", "grpc")))) == 4


@pytest.mark.parametrize(("hours", "paces"), [(0.5, (1, 60)), (0.5, (1, 5, 60)), (6, (1, 5, 60))])
@pytest.mark.parametrize("by", ["item", "device", "field"])
def test_each_pace_has_its_own_silence(chance, hours, paces, by):
    def rows(minutes):
        return timed(
            {"ts": START + 60 * n}
            | {
                "item": {"host": host, "name": f"each{pace}", "value": chance.gauss(9)},
                "device": {"device": f"{host}{pace}", "temp": chance.gauss(9)},
                "field": {"host": host, f"each{pace}": chance.gauss(9)},
            }[by]
            for n, host, pace in product(range(int(minutes)), "ab", paces)
            if (n + 55 * (host == "b")) % pace == 0
        )

    watched = series_of(proposed(rows(60 * hours)).text, rows(200))
    assert len(watched) == 2 * len(paces)
    for series in watched:
        gap = np.diff(series.seconds).max()
        assert gap < series.silence
        assert series.silence <= 6 * gap or gap > 3600 * hours


def test_a_time_with_no_zone_is_not_taken_for_an_earlier_one(chance):
    rows = timed(
        {"ts": START + 60 * n, "local": iso(START + 60 * n - 7200)[:19], "temp": chance.random()}
        for n in range(30)
    )
    assert only(proposed(rows))["time"] == "ts"
