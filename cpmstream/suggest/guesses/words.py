"""What people call things. A path is read as words, however it joins them."""

import re
from functools import lru_cache

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+")
_VAGUE = {"id", "ids", "name", "value", "code", "type", "key", "count", "total", "ms"}


@lru_cache(maxsize=2**14)
def words(path: str) -> str:
    """`deviceInfo.devEui` gives `dev eui`. A last part that says little takes the one before."""
    *before, last = path.split(".")
    before = [part for part in before if not part.isdecimal()]
    text = f"{before[-1]} {last}" if before and last.lower() in _VAGUE else last
    return " ".join(_WORD.findall(text[:200])).lower()


class Names:
    def __init__(self, choices: str, last: bool = False, then: str = "") -> None:
        """With `last` a choice must end the name, but for one of `then` after it."""
        end = f"( ?({then}))?" if then else ""
        self._pattern = re.compile(rf"\b({choices}){end}" + ("$" if last else r"\b"))

    def __contains__(self, path: str) -> bool:
        return bool(self._pattern.search(words(path)))


_ID = "id|ids|name|no|nr|num|number|uuid|key|address|addr"
THING = Names(
    "device|dev|eui|deveui|sensor|entity|host|hostname|instance|node|server|machine|meter|station"
    "|asset|serial|mac|imei|vehicle|vin|turbine|pump|inverter|probe|thing|pod|equipment|symbol"
    "|ticker|friendly|topic|resources?",
    last=True,
    then=_ID,
)
"""What a series belongs to."""
HOST = Names("host|hostname|^instance|node|server|machine", last=True, then=_ID)
"""A thing that holds others."""
POD = Names("pod", last=True, then="name")
WORKLOAD = Names(
    "service|app|application|deployment|daemonset|statefulset|workload|component|container|job",
    last=True,
    then="name",
)
"""What outlasts its pods."""
SCOPE = Names("namespace|cluster|env|environment", last=True, then="name")
OF_A_RUN = Names("pid|container id|uid|version|start time|restart count", last=True)
"""What changes when a process is started again."""
NAME = Names("name", last=True)
PLAIN = Names(r"value|^val|^v|^state|^reading|^metric|^\d+", last=True)
"""A field that holds whichever quantity its row is of."""
STATISTICS = {
    **dict.fromkeys(("min", "minimum", "lower"), "min"),
    **dict.fromkeys(("max", "maximum", "upper"), "max"),
    **dict.fromkeys(("mean", "avg", "average"), "mean"),
    **dict.fromkeys(("sum", "total"), "sum"),
    "count": "count",
}
QUANTITY = Names(
    r"^name|^\w*? ?metric|measurement|measure|variable|parameter|quantity|^field|signal|^tag"
    "|(sensor|reading|measurement|metric) type|^(fields|values|data|payload|after|readings) name",
    last=True,
    then="name|id|key",
)
"""What says which quantity the value of a row is."""
SERVICE = Names(
    "service|app|application|component|vhost|upstream|container|deployment|job|table|host|hostname"
    "|server|instance|logger|source",
    last=True,
    then="name|id",
)
PLACE = Names(
    "region|site|zone|dc|datacenter|location|room|area|building|floor|rack|plant|line|cluster"
    "|env|environment|namespace|tenant|team|model|country|city|firmware",
    last=True,
    then=_ID,
)
ROUTE = Names("route|endpoint|handler|operation|path|uri|url", last=True, then="name")
OF_A_LOG = Names(
    "message|msg|method|path|uri|url|route|endpoint|request|referer|referrer|user agent|severity"
    "|^level|^log level|levelname|logger|(trace|request|req|span|session|user|order|customer) ?id"
    "|remote addr|client ip|^op|^event( type| name)?|action",
    last=True,
)
SEVERITY = Names("level|severity|levelname|loglevel|lvl|priority", last=True, then="name|text")
STATE = Names("status|state|result|outcome|health|mode|condition|quality", last=True, then="text")
CODE = Names("status|code|errno|rc|fault|statuscode", last=True)
FLAG = Names("^up|^ok|^is .*|^has .*|success|failed|online|alarm|healthy|flag|cancell?ed", True)
DURATION = Names(
    "duration|latency|elapsed|took|rt|(request|response|upstream|processing|exec) ?time|^time ms"
)
ID = Names(
    "id|uuid|guid|eui|pid|tid|port|version|specversion|ver|rev|revision|lsn|xmin|txid|partition|hash|crc|zip"
    "|checksum|imei|serial|channel|year|month|day|hour|minute|weekday|gid|uid|slot|sku|no|nr|qos"
    "|(item|host|device|node|sensor|event|user|object|obj)id|ifindex|alias|^type",
    last=True,
)
SEQUENCE = Names(
    r"seq|seqno|sequence|^offset|^index|^idx|^row|^unnamed 0|^line|f ?cnt"
    "|(frame|msg|message) ?(count|cnt|counter)",
    last=True,
    then="no|nr|num|number",
)
FRACTION = Names("^(ns|nsec|usec)|^(offset )?(in )?nanos(econds)?", last=True)
"""Of a second, beside a time in whole ones."""
SUBSECOND = Names("^(ms|msec|millis|us|usec|ns|nsec)|nanos(econds)?", last=True)
"""It parts the readings of one second, and yet names no series."""
SETTING = Names(
    "interval|window|period|(sample|sampling) rate|precision|resolution|ttl|timeout",
    last=True,
    then="ms|s|sec|seconds",
)
CLOCK = Names("uptime|up time|millis|boot time")
POSITION = Names("lat|latitude|lon|lng|long|longitude", last=True)
ANGLE = Names("wind ?dir|direction|heading|bearing|azimuth|yaw|course|cog")
COUNTER = Names("total|counter|count|cumulative|energy|kwh|odometer|sum|bucket|pulses|sent|recv")
TRAFFIC = Names(
    "(bytes|packets) (sent|recv|received)|(err|drop) (in|out)|[rt]x (bytes|packets|errors|dropped)"
    "|(in|out) octets|reads|writes|(read|write|io) (bytes|time)|odometer|kwh",
    last=True,
)
"""Counters that lie still while their device is idle."""
GAUGE = Names(
    "used|free|available|usage|percent|pct|temp|temperature|level|size|cached|pressure|humidity"
    "|battery|voltage|memory|mem|rss|heap|load|price|depth|lag|slab|buffered|active|inactive"
)
TIME = Names("time|timestamp|ts|t|date|datetime|epoch|at|updated|changed|seen|msec|created|^clock")
MEASURED = Names("^(time|timestamp|ts|t|datetime)( [mun]?s)?$|measured|observed|event|sampled")
SECOND_HAND = Names("changed|created|start|expires?|boot|ingested|processed|birth|due|last seen")

OF_THE_ENVELOPE = frozenset(
    {"schema", "before", "transaction", "context", "old_state", "settings", "rx_metadata"}
    | {"rxInfo", "txInfo", "locations", "network_ids", "@metadata", "agent", "ecs", "update"}
)
"""Objects that say how a reading travelled, or repeat an earlier one."""
PAYLOADS = frozenset({"decoded_payload", "object", "after"})
"""Where a record has one of these, its readings are in it."""
OF_READINGS = re.compile(
    r"(?i).*(readings|measure|values|metrics|data|samples|points|records|series|sensors|channels).*"
)

GOOD = frozenset(
    {"ok", "good", "success", "succeeded", "successful", "healthy", "up", "online", "normal"}
    | {"running", "pass", "passed", "ready", "active", "connected", "completed", "available"}
)
ON = frozenset({"on", "open", "yes"})
ERRORS = ("error", "fatal", "critical")
OTHER_ERRORS = frozenset({"err", "crit", "severe", "panic", "alert", "emerg", "emergency"})
LEVELS = frozenset({"trace", "debug", "info", "information", "notice", "warn", "warning", *ERRORS})
