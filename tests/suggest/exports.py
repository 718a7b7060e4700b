"""One simulated fleet, as each of many monitoring systems would export it.

The layouts follow those systems' published examples, or memory of them. None of them was run.
An export is a function from the readings of one host at one time to records.
"""

import random
import zlib
from typing import NamedTuple

from tests.suggest.shapes import START, iso

HOSTS = ["alder", "birch", "cedar", "elm"]
EXPORTS = {}


class Item(NamedTuple):
    name: str
    unit: str
    level: float
    tags: dict
    minutes: int = 1
    counter: bool = False

    @property
    def part(self):
        return "".join(self.tags.values())

    @property
    def full(self):
        return ".".join(filter(None, [self.name, self.part]))

    @property
    def plugin(self):
        return self.name.partition("_")[0]


ITEMS = [
    Item("cpu_busy", "%", 30, {}),
    Item("disk_latency", "ms", 8, {"disk": "sda"}),
    Item("disk_latency", "ms", 9, {"disk": "sdb"}),
    Item("net_in", "B", 5e4, {"interface": "eth0"}, counter=True),
    Item("net_in", "B", 4e3, {"interface": "eth1"}, counter=True),
    Item("raid_temperature", "C", 40, {}, minutes=20),
]


def records(export, minutes, factor=lambda host, item, minute: 1):
    """`factor` scales a reading, or is None where the host is down."""
    chance, totals = random.Random(3), {}
    for minute in range(minutes):
        for place, host in enumerate(HOSTS):
            readings = []
            for item in ITEMS:
                scale = factor(host, item, minute)
                if minute % item.minutes == 0 and scale is not None:
                    value = item.level * (1 + place / 10) * chance.gauss(1, 0.03) * scale
                    if item.counter:
                        value = totals[host, item.full] = totals.get((host, item.full), 0) + value
                    readings.append((item, round(value) if item.counter else round(value, 3)))
            if readings:
                at = START + 60 * minute + 7 * place
                yield from ((None, each, at) for each in export(host, at, readings))


def export(function):
    EXPORTS[function.__name__] = function
    return function


def number(*texts):
    return zlib.crc32("".join(map(str, texts)).encode())


@export
def remote_write(host, at, readings):
    def series(item, value):
        labels = {"__name__": item.name, "instance": f"{host}:9100", "job": "node"} | item.tags
        pairs = [{"name": name, "value": text} for name, text in sorted(labels.items())]
        return {"labels": pairs, "samples": [{"value": value, "timestamp": 1000 * at}]}

    yield {"timeseries": [series(*each) for each in readings]}


@export
def prometheus_adapter(host, at, readings):
    for item, value in readings:
        labels = {"__name__": item.name, "instance": f"{host}:9100", "job": "node"} | item.tags
        yield {"timestamp": iso(at), "value": str(value), "name": item.name, "labels": labels}


def _datadog(host, item):
    tags = ["env:prod", *(f"{name}:{text}" for name, text in item.tags.items())]
    return {"metric": f"system.{item.name}", "tags": tags, "interval": 0}


@export
def datadog_v1(host, at, readings):
    yield {
        "series": [
            _datadog(host, item) | {"points": [[at, value]], "host": host, "type": "gauge"}
            for item, value in readings
        ]
    }


@export
def datadog_v2(host, at, readings):
    shared = {"resources": [{"name": host, "type": "host"}], "type": 3}
    yield {
        "series": [
            _datadog(host, item) | shared | {"points": [{"timestamp": at, "value": value}]}
            for item, value in readings
        ]
    }


@export
def zabbix(host, at, readings):
    for item, value in readings:
        itemid = 40_000 + number(host, item.full) % 9999
        yield {
            "host": {"host": host, "name": host.title()},
            "groups": ["Linux servers"],
            "item_tags": [{"tag": "component", "value": item.plugin}],
            "itemid": itemid,
            "name": item.full,
            "clock": at + itemid % 30,
            "ns": number(at, itemid) % 10**9,
            "value": value,
            "type": 3 if item.counter else 0,
        }


@export
def collectd(host, at, readings):
    yield [
        {
            "values": [value],
            "dstypes": ["derive" if item.counter else "gauge"],
            "dsnames": ["value"],
            "time": at + number(at, item.full) % 50 / 1000,
            "interval": 60.0 * item.minutes,
            "host": host,
            "plugin": item.plugin,
            "plugin_instance": item.part,
            "type": item.name.partition("_")[2],
            "type_instance": "",
        }
        for item, value in readings
    ]


@export
def azure_monitor(host, at, readings):
    group = "/SUBSCRIPTIONS/0000-11/RESOURCEGROUPS/SHOP/PROVIDERS/MICROSOFT.COMPUTE/VIRTUALMACHINES"
    yield {
        "records": [
            {"count": 4, "total": 4 * value, "minimum": 0.9 * value, "maximum": 1.1 * value}
            | {"average": value, "resourceId": f"{group}/{host}", "time": iso(at)}
            | {"metricName": item.full, "timeGrain": "PT1M"}
            for item, value in readings
        ]
    }


@export
def google_cloud(host, at, readings):
    for item, value in readings:
        interval = {"startTime": iso(START - 900 if item.counter else at), "endTime": iso(at)}
        typed = {"int64Value": str(value)} if item.counter else {"doubleValue": value}
        labels = {"instance_id": host, "project_id": "shop", "zone": "europe-west1-b"}
        yield {
            "metric": {"type": f"agent.googleapis.com/{item.name}"}
            | ({"labels": item.tags} if item.tags else {}),
            "resource": {"type": "gce_instance", "labels": labels},
            "metricKind": "CUMULATIVE" if item.counter else "GAUGE",
            "valueType": "INT64" if item.counter else "DOUBLE",
            "points": [{"interval": interval, "value": typed}],
        }


@export
def metricbeat(host, at, readings):
    for item, value in readings:
        own = {item.name.partition("_")[2]: value} | ({"name": item.part} if item.tags else {})
        yield {
            "@timestamp": iso(at),
            "agent": {"type": "metricbeat", "version": "8.15.0", "name": host},
            "event": {
                "dataset": f"system.{item.plugin}",
                "module": "system",
                "duration": number(at, item.full) % 10**6,
            },
            "metricset": {"name": item.plugin, "period": 60_000 * item.minutes},
            "host": {"name": host},
            "service": {"type": "system"},
            "system": {item.plugin: own},
        }


@export
def home_assistant(host, at, readings):
    for item, value in readings:
        kind = "total_increasing" if item.counter else "measurement"
        yield {
            "entity_id": f"sensor.{host}_{item.full.replace('.', '_')}",
            "state": str(value),
            "attributes": {"unit_of_measurement": item.unit, "state_class": kind},
            "last_changed": iso(at),
            "last_updated": iso(at),
            "context": {"id": f"{number(at, item.full):x}", "user_id": None},
        }


@export
def vector(host, at, readings):
    for item, value in readings:
        about = {"name": item.name, "namespace": "host", "timestamp": iso(at), "kind": "absolute"}
        tags = {"collector": item.plugin, "host": host} | item.tags
        yield about | {"tags": tags, "counter" if item.counter else "gauge": {"value": value}}


@export
def splunk_hec(host, at, readings):
    for item, value in readings:
        fields = {"region": "eu", f"metric_name:{item.name.replace('_', '.')}": value} | item.tags
        yield {"time": at, "event": "metric", "source": "agent", "host": host, "fields": fields}


@export
def new_relic(host, at, readings):
    common = {"timestamp": 1000 * at, "interval.ms": 60_000, "attributes": {"host.name": host}}
    metrics = [
        {"name": item.name, "type": "gauge", "value": value}
        | ({"attributes": item.tags} if item.tags else {})
        for item, value in readings
    ]
    yield [{"common": common, "metrics": metrics}]


@export
def ceilometer(host, at, readings):
    for item, value in readings:
        yield {
            "source": "openstack",
            "counter_name": item.name.replace("_", "."),
            "counter_type": "cumulative" if item.counter else "gauge",
            "counter_unit": item.unit,
            "counter_volume": value,
            "user_id": "5c1d",
            "project_id": "9e0a",
            "resource_id": "-".join(filter(None, [host, item.part])),
            "timestamp": iso(at)[:19],
            "resource_metadata": {"display_name": host, "vcpus": 2, "memory_mb": 4096},
            "message_id": f"{number(host, at, item.full):x}",
        }


@export
def cisco_telemetry(host, at, readings):
    for plugin in dict.fromkeys(item.plugin for item, _ in readings):
        rows = [
            {"timestamp": 1000 * at + 9, "keys": [item.tags] if item.tags else []}
            | {"content": {item.name.replace("_", "-"): value}}
            for item, value in readings
            if item.plugin == plugin
        ]
        yield {
            "node_id_str": host,
            "encoding_path": f"Cisco-IOS-XR-{plugin}-oper:statistics",
            "collection_id": at // 60,
            "collection_start_time": 1000 * at,
            "msg_timestamp": 1000 * at + 12,
            "data_json": rows,
        }


@export
def netdata(host, at, readings):
    for item, value in readings:
        chart, name = ".".join(filter(None, [item.plugin, item.part])), item.name.partition("_")[2]
        yield (
            {"prefix": "netdata", "hostname": host, "labels": {"_os_name": "Debian"}}
            | {"chart_id": chart, "chart_name": chart, "chart_context": f"system.{item.plugin}"}
            | {"units": item.unit, "id": name, "name": name, "value": value, "timestamp": at}
        )


@export
def opentsdb(host, at, readings):
    yield [
        {"metric": item.name, "timestamp": at, "value": value, "tags": {"host": host} | item.tags}
        for item, value in readings
    ]


@export
def oracle_cloud(host, at, readings):
    for item, value in readings:
        yield {
            "namespace": "oci_computeagent",
            "resourceGroup": None,
            "compartmentId": "ocid1.compartment.oc1..aaaa",
            "name": item.name,
            "dimensions": {"resourceId": f"ocid1.instance.{host}", "region": "fra"} | item.tags,
            "metadata": {"displayName": item.name, "unit": item.unit},
            "datapoints": [{"timestamp": 1000 * at, "value": value, "count": 1}],
        }


@export
def signalfx(host, at, readings):
    body = {}
    for item, value in readings:
        point = {"metric": item.name, "value": value, "timestamp": 1000 * at}
        kind = "cumulative_counter" if item.counter else "gauge"
        body.setdefault(kind, []).append(point | {"dimensions": {"host": host} | item.tags})
    yield body


@export
def sensu(host, at, readings):
    points = [
        {"name": item.name, "value": value, "timestamp": at}
        | {"tags": [{"name": name, "value": text} for name, text in item.tags.items()] or None}
        for item, value in readings
    ]
    check = {"metadata": {"name": "system"}, "interval": 60, "executed": at, "status": 0}
    entity = {"entity_class": "agent", "metadata": {"name": host, "namespace": "default"}}
    yield {"timestamp": at + 1, "entity": entity, "check": check, "metrics": {"points": points}}


@export
def graphite(host, at, readings):
    for item, value in readings:
        yield {"path": f"servers.{host}.{item.full}", "value": value, "timestamp": at}


@export
def riemann(host, at, readings):
    for item, value in readings:
        about = {"host": host, "service": item.full.replace(".", " "), "state": "ok"}
        yield about | {"metric": value, "tags": ["prod"], "time": at, "ttl": 120 * item.minutes}


@export
def open_falcon(host, at, readings):
    yield [
        {"endpoint": host, "metric": item.name, "timestamp": at, "step": 60 * item.minutes}
        | {"value": value, "counterType": "COUNTER" if item.counter else "GAUGE"}
        | {"tags": ",".join(map("=".join, item.tags.items()))}
        for item, value in readings
    ]


@export
def monasca(host, at, readings):
    for item, value in readings:
        metric = {"name": item.name, "dimensions": {"hostname": host} | item.tags}
        metric |= {"timestamp": 1000 * at, "value": value, "value_meta": None}
        yield {"metric": metric, "meta": {"tenantId": "9e0a"}, "creation_time": at + 2}


@export
def sitewise(host, at, readings):
    for item, value in readings:
        point = {"timestamp": {"timeInSeconds": at, "offsetInNanos": number(at, item.full) % 10**9}}
        point |= {"quality": "GOOD", "value": {"doubleValue": value}}
        ids = {"assetId": f"a1b2-{host}", "propertyId": f"{number(item.full):08x}-5678"}
        yield {"type": "PropertyValueUpdate", "payload": ids | {"values": [point]}}


@export
def opc_ua(host, at, readings):
    payload = {
        item.full.replace(".", "_"): {"Value": value, "SourceTimestamp": iso(at)}
        | {"ServerTimestamp": iso(at + 0.2)}
        for item, value in readings
    }
    message = {"DataSetWriterId": 1, "SequenceNumber": at // 60 % 65536, "Payload": payload}
    about = {"MessageId": f"{number(host, at):x}", "MessageType": "ua-data", "PublisherId": host}
    yield about | {"Messages": [message]}


@export
def cumulocity(host, at, readings):
    for item, value in readings:
        yield {
            "id": str(number(host, at, item.full)),
            "time": iso(at),
            "type": f"c8y_{item.name}",
            "source": {"id": str(number(host) % 9999), "name": host},
            f"c8y_{item.name}": {item.part or "T": {"value": value, "unit": item.unit}},
        }


@export
def icinga(host, at, readings):
    for plugin in dict.fromkeys(item.plugin for item, _ in readings):
        data = [
            {"type": "PerfdataValue", "label": item.full, "value": value, "unit": item.unit}
            | {"counter": item.counter, "warn": 80, "crit": 90, "min": 0, "max": None}
            for item, value in readings
            if item.plugin == plugin
        ]
        result = {"execution_start": at, "execution_end": at + 0.3, "exit_status": 0, "state": 0}
        result |= {"output": f"OK - {data[0]['value']}", "performance_data": data}
        about = {"type": "CheckResult", "host": host, "service": plugin, "timestamp": at + 0.4}
        yield about | {"check_result": result}


@export
def alibaba(host, at, readings):
    for item, value in readings:
        yield (
            {"timestamp": 1000 * at, "userId": "1208", "instanceId": f"i-{host}"}
            | {"metricName": item.name}
            | item.tags
            | {"Minimum": 0.9 * value, "Average": value, "Maximum": 1.1 * value}
        )


@export
def dynatrace(host, at, readings):
    for item, value in readings:
        dimensions = {"dt.entity.host": f"HOST-{host}"} | item.tags
        data = {"dimensions": list(dimensions.values()), "dimensionMap": dimensions}
        data |= {"timestamps": [1000 * at], "values": [value]}
        yield {"metricId": f"builtin:host.{item.name}", "data": [data]}


@export
def jmxtrans(host, at, readings):
    for item, value in readings:
        bean = ",".join([f"type={item.plugin}", *map("=".join, item.tags.items())])
        yield {
            "alias": host,
            "attributeName": item.name.partition("_")[2],
            "className": "sun.management.Impl",
            "objDomain": "java.lang",
            "typeName": bean,
            "epoch": 1000 * at + number(at, bean) % 90,
            "value": value,
        }


@export
def prometheus_vector(host, at, readings):
    result = [
        {"metric": {"__name__": item.name, "instance": host} | item.tags, "value": [at, str(value)]}
        for item, value in readings
    ]
    yield {"status": "success", "data": {"resultType": "vector", "result": result}}


@export
def prtg(host, at, readings):
    for item, value in readings:
        yield {
            "objid": 2000 + number(host, item.plugin) % 999,
            "device": host,
            "sensor": item.plugin,
            "channel": item.part or "Total",
            "datetime": iso(at),
            "lastvalue": f"{value} {item.unit}",
            "lastvalue_raw": value,
            "status": "Up",
        }


@export
def snmp(host, at, readings):
    binds = [
        {"oid": f".1.3.6.1.4.1.{number(item.name) % 999}.{number(item.part) % 99}", "value": value}
        | {"type": "Counter64" if item.counter else "Gauge32"}
        for item, value in readings
    ]
    yield {"agent": host, "polled": iso(at), "uptime": 100 * (at - START), "varbinds": binds}
