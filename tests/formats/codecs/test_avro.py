from datetime import UTC, datetime
from decimal import Decimal
from random import Random

import pytest

from cpmstream.config.registry import RegistryConfig
from cpmstream.formats.codecs.schema_registry import SchemasNeeded
from cpmstream.formats.decoder import Decoder
from tests.formats.codecs.registry_server import RegistryServer, avro, framed, record_schema
from tests.formats.decoding import SENT, monitor, records

AT = datetime(2026, 3, 1, 10, 14, tzinfo=UTC)
TIME = {"type": "long", "logicalType": "timestamp-millis"}
DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2}
OLD = record_schema(v=["null", "double"], t=TIME)
NEW = record_schema(site="string", t=TIME, v=DECIMAL)
NAMED_NULL = record_schema(v="int") | {"name": "null"}
READING = avro(1, OLD, {"v": 1.5, "t": AT})


@pytest.fixture
def registry():
    with RegistryServer({1: OLD, 2: NEW, 3: "string", 4: "string"}) as server:
        yield server


def decoder_for(url, value="v", **login):
    return Decoder(
        [monitor(format="avro", value=value, time="t")], RegistryConfig(url=url, **login)
    )


async def decode(decoder, values, keys=None, headers=None):
    while True:
        try:
            return decoder.decode(records(values, keys, headers))
        except SchemasNeeded as needed:
            await decoder.fetch_schemas(needed.ids)


async def test_each_record_is_read_with_its_own_schema_which_is_fetched_once(registry):
    decoder = decoder_for(registry.url)
    values = [READING, avro(2, NEW, {"site": "n", "t": AT, "v": Decimal("2.25")}), None]
    for _ in range(2):
        decoded = await decode(decoder, values)
        [found] = decoded.observations
        assert (found.values.tolist(), found.times.tolist()) == ([1.5, 2.25], [SENT, SENT])
        assert (decoded.rejections, decoded.tombstones) == ([], 1)
    assert len(registry.requests) == 2


async def test_framed_keys_are_opened_and_binary_keys_are_not(registry):
    keys = [avro(3, "string", "a"), avro(4, "string", "a"), (7).to_bytes(8), (2**40).to_bytes(8)]
    decoded = await decode(decoder_for(registry.url), [READING] * 4, keys)
    assert decoded.observations[0].keys == [b"a", b"a", *keys[2:]]


async def test_a_schema_may_refer_to_others(registry):
    inner = record_schema(v="int") | {"name": "Inner"}
    registry.add("/subjects/a%2Fb/versions/2", inner)
    references = [{"name": "Inner", "subject": "a/b", "version": 2}]
    registry.add("/schemas/ids/9", record_schema(r="Inner", t=TIME), references=references)
    value = avro(9, record_schema(r=inner, t=TIME), {"r": {"v": 4}, "t": AT})
    decoded = await decode(decoder_for(registry.url, "r.v"), [value])
    assert decoded.observations[0].values.tolist() == [4]


async def test_an_unknown_id_is_rejected_until_the_registry_has_it(registry):
    decoder, value = decoder_for(registry.url), avro(8, OLD, {"v": 1.0, "t": AT})
    assert [each.code for each in (await decode(decoder, [value])).rejections] == ["bad_schema"]
    registry.add("/schemas/ids/8", OLD)
    assert (await decode(decoder, [value])).rejections == []


async def test_a_plain_404_is_believed_only_while_a_known_schema_is_served(registry):
    decoder = decoder_for(registry.url)
    await decode(decoder, [READING])
    registry.outages = [(404, "no such page")] * 3
    value = avro(2, NEW, {"site": "n", "t": AT, "v": Decimal(1)})
    assert (await decode(decoder, [value])).rejections == []
    registry.answers["/schemas/ids/8"] = (404, "no such page")
    assert (await decode(decoder, [framed(8, b"")])).rejections[0].code == "bad_schema"


async def test_garbage_is_rejected(registry):
    random = Random(1)
    noise = [framed(random.choice([1, 2]), random.randbytes(n % 40)) for n in range(2000)]
    values = [b"{}", READING[:-1], READING + b"x", framed(0, b""), framed(2**32 - 1, b""), READING]
    decoded = await decode(decoder_for(registry.url), values + noise)
    codes = [each.code for each in decoded.rejections]
    assert codes[:5] == ["malformed"] * 3 + ["bad_schema"] * 2
    assert decoded.observations[0].rows[0] == 5
    assert len(codes) + len(decoded.observations[0]) == len(values + noise)


@pytest.mark.parametrize(
    ("schema", "payload", "why"),
    [
        (record_schema(next=["null", "Reading"]), b"\2" * 10**6, "recursive"),
        ({"type": "array", "items": record_schema()}, b"\xfe" * 8 + b"\x7f", "empty items"),
        (record_schema(a=NAMED_NULL, b={"type": "array", "items": "null"}), b"\0\2\0", "empty"),
        ({"type": "object", "properties": {}}, b"{}", "not Avro"),
    ],
    ids=["recursive", "endless", "named-null", "json-schema"],
)
async def test_schemas_that_cannot_be_read_safely(registry, schema, payload, why):
    registry.add("/schemas/ids/9", schema)
    [rejection] = (await decode(decoder_for(registry.url), [framed(9, payload)])).rejections
    assert rejection.code == "bad_schema"
    assert why in rejection.message


# The bytes of the next three tests are from the AvroSerializer of confluent-kafka 2.16.
UUID_TYPE = {"type": "string", "logicalType": "uuid"}
DATE = {"type": "int", "logicalType": "date"}
TAGGED = record_schema(id=UUID_TYPE, day=DATE, v="double")
SEVEN = "00000000-0000-0000-0000-000000000007"
PAYLOAD = b"H" + SEVEN.encode() + b"\xc2\xc0\x02\x00\x00\x00\x00\x00\x00\xf8?"


def reader(registry, **settings):
    return Decoder(
        [monitor(format="avro", value="v", **settings)], RegistryConfig(url=registry.url)
    )


async def test_the_id_may_be_in_a_header(registry):
    registry.add("/schemas/guids/25020c5f-f879-4602-ba4c-57e14be13748", "string")
    registry.add("/schemas/guids/afd0b128-12a4-4a48-96ad-f0ee2ce34bae", TAGGED)
    registry.add("/schemas/ids/9", TAGGED)
    guids = {
        "__key_schema_id": bytes.fromhex("0125020c5ff8794602ba4c57e14be13748"),
        "__value_schema_id": bytes.fromhex("01afd0b12812a44a4896adf0ee2ce34bae"),
    }
    sent = [
        (b"\x04ab", PAYLOAD, guids),
        (framed(3, b"\x04ab"), framed(9, PAYLOAD), {}),
        (framed(3, b"\x04ab"), PAYLOAD, {"__value_schema_id": framed(9, b"")}),
        (b"\x04ab", None, guids),
        (b"ab", PAYLOAD, {"__value_schema_id": b"\1" + bytes(16)}),
        (b"ab", PAYLOAD, {"__value_schema_id": b"9"}),
    ]
    keys, values, headers = map(list, zip(*sent, strict=True))
    decoded = await decode(reader(registry), values, keys, headers)
    [found] = decoded.observations
    assert (found.keys, found.values.tolist(), decoded.tombstones) == ([b"ab"] * 3, [1.5] * 3, 1)
    assert [each.code for each in decoded.rejections] == ["bad_schema", "malformed"]


async def test_a_union_of_references_at_the_top(registry):
    for name, schema in (
        ("A", record_schema(v="double")),
        ("B", record_schema(s="string", v="int")),
    ):
        registry.add(f"/subjects/{name}/versions/1", schema | {"name": name, "namespace": "p"})
    references = [{"name": f"p.{name}", "subject": name, "version": 1} for name in "AB"]
    registry.add("/schemas/ids/5", ["p.A", "p.B"], references=references)
    values = [framed(5, b"\x00\x00\x00\x00\x00\x00\x00\xf8?"), framed(5, b"\x02\x02x\x08")]
    assert (await decode(reader(registry), values)).observations[0].values.tolist() == [1.5, 4]


@pytest.mark.parametrize(
    ("where", "count"),
    [({"id": SEVEN}, 1), ({"day": "2026-03-01"}, 1), ({"id": "7"}, 0), ({"day": "2026-03-02"}, 0)],
)
async def test_text_matches_a_uuid_or_a_date(registry, where, count):
    registry.add("/schemas/ids/9", TAGGED)
    decoded = await decode(reader(registry, where=where), [framed(9, PAYLOAD)])
    assert len(decoded.observations[0]) == count


@pytest.mark.parametrize(
    ("field", "plain", "datum"),
    [
        ({"type": TIME}, "long", 2**63 - 1),
        ({"type": ["null", DATE]}, ["null", "int"], 2**31 - 1),
        ({"type": UUID_TYPE}, "string", ""),
        ({"type": {"type": "int", "logicalType": "time-millis"}}, "int", -1),
        ({"type": "string", "default": None}, "string", "a"),
        ({"type": DECIMAL | {"scale": 9}}, "bytes", b"\1"),
        ({"type": {"type": "bytes", "logicalType": "decimal"}}, "bytes", b"\1"),
        ({"type": {"type": "string", "logicalType": ["date"]}}, "string", "a"),
    ],
)
async def test_a_field_that_is_not_read_does_not_spoil_its_record(registry, field, plain, datum):
    schema = record_schema(v="int")
    registry.add("/schemas/ids/9", schema | {"fields": [*schema["fields"], {"name": "x"} | field]})
    value = avro(9, record_schema(v="int", x=plain), {"v": 4, "x": datum})
    decoded = await decode(reader(registry), [value])
    assert (decoded.observations[0].values.tolist(), decoded.rejections) == ([4], [])


async def test_a_time_out_of_range_is_rejected_by_a_monitor_that_reads_it(registry):
    value = avro(1, record_schema(v=["null", "double"], t="long"), {"v": 1.0, "t": 2**63 - 1})
    [rejection] = (await decode(decoder_for(registry.url), [value])).rejections
    assert rejection.code == "bad_time"
    assert "9223372036854775807 (no timestamp-millis)" in rejection.message


async def test_integer_keys_do_not_each_cost_a_request(registry):
    keys = [(number * 10**9).to_bytes(8) for number in (1, 2, *range(100, 600))]
    decoder = decoder_for(registry.url)
    for _ in range(3):
        assert (await decode(decoder, [READING] * len(keys), keys)).observations[0].keys == keys
    assert len(registry.requests) == 3


async def test_debeziums_date_and_its_decimal_of_any_scale():
    parts = [{"name": "scale", "type": "int"}, {"name": "value", "type": "bytes"}]
    schema = record_schema(
        t={"type": "int", "connect.name": "io.debezium.time.Date"},
        v={"type": "record", "name": "VariableScaleDecimal", "fields": parts},
    )
    row = avro(1, schema, {"t": 20_513, "v": {"scale": 2, "value": b"\x17\xd4"}})
    with RegistryServer({1: schema}) as registry:
        [found] = (await decode(decoder_for(registry.url), [row])).observations
    assert (found.values.tolist(), found.times.tolist()) == ([61], [1_772_323_200 * 10**6])
