"""Random Avro schemas, and bytes that fit them, in each spelling that the specification allows."""

from tests.formats.codecs.columnar.random_values import NAMES, double, integer, single, text, varint

PRIMITIVES = ["null", "boolean", "int", "long", "float", "double", "bytes", "string"]
LOGICAL = [
    *({"type": "long", "logicalType": f"timestamp-{unit}"} for unit in ("millis", "micros", "x")),
    {"type": "long", "logicalType": "local-timestamp-millis"},
    {"type": "int", "logicalType": "date"},
    {"type": "int", "logicalType": "time-millis"},
    {"type": "int", "connect.name": "io.debezium.time.Date"},
    {"type": "string", "logicalType": "uuid"},
    {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2},
]


def zigzag(number):
    return varint(number << 1 ^ number >> 63)


class RandomAvro:
    def __init__(self, chance):
        self._chance, self._named = chance, {}
        self.schema = self._record(0) if chance.random() < 0.8 else self._type(0)

    def _type(self, depth):
        chance = self._chance
        fate = chance.random() * (1 if depth < 3 else 0.6)
        if fate < 0.35:
            return chance.choice(PRIMITIVES)
        if fate < 0.47:
            return chance.choice(LOGICAL)
        if fate < 0.51:
            return self._name({"type": "enum", "symbols": ["A", "B", "C"]})
        if fate < 0.55:
            logical = chance.choice(["duration", "decimal", "none"])
            size = chance.choice([0, 3, 12, 12, 12])
            return self._name(
                {"type": "fixed", "size": size, "logicalType": logical, "precision": 4}
            )
        if fate < 0.6:
            return chance.choice([*self._named, "string"])
        if fate < 0.76:
            branches = [self._type(depth + 1) for _ in range(chance.choice([1, 1, 1, 3]))]
            return ["null", *branches] if chance.random() < 0.8 else branches
        if fate < 0.82:
            return {"type": "array", "items": self._type(depth + 1)}
        if fate < 0.89:
            return {"type": "map", "values": self._type(depth + 1)}
        return self._record(depth + 1)

    def _record(self, depth):
        chance = self._chance
        names = chance.sample(NAMES, chance.randint(not depth, len(NAMES)))
        names += [chance.choice(["a.b", "a"])] * (chance.random() < 0.02)
        fields = [{"name": name, "type": self._type(depth)} for name in names]
        return self._name({"type": "record", "fields": fields})

    def _name(self, schema):
        schema["name"] = f"p.T{len(self._named)}"
        self._named[schema["name"]] = schema
        return schema

    def payload(self):
        return self._written(self.schema)

    def _written(self, schema):
        chance = self._chance
        if isinstance(schema, list):
            index = chance.randrange(len(schema))
            return zigzag(index) + self._written(schema[index])
        if isinstance(schema, str):
            schema = self._named.get(schema, {"type": schema})
        match schema["type"]:
            case "record":
                return b"".join(self._written(field["type"]) for field in schema["fields"])
            case "array" | "map":
                return b"".join(self._block(schema) for _ in range(chance.randrange(3))) + b"\0"
            case "enum":
                return zigzag(chance.randrange(3))
            case "fixed":
                return chance.randbytes(schema["size"])
            case "boolean":
                return chance.choice([b"\0", b"\1"])
            case "int" | "long":
                return zigzag(integer(chance))
            case "float" | "double":
                return single(chance) if schema["type"] == "float" else double(chance)
            case "string" | "bytes":
                raw = text(chance) if schema["type"] == "string" else chance.randbytes(2)
                return zigzag(len(raw)) + raw
        return b""

    def _block(self, schema):
        kinds = ["string", schema["values"]] if "values" in schema else [schema["items"]]
        count = self._chance.randint(1, 2)
        items = b"".join(map(self._written, kinds * count))
        sized = self._chance.random() < 0.2
        return (zigzag(-count) + zigzag(len(items)) if sized else zigzag(count)) + items
