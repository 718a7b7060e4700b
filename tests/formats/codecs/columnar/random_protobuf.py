"""Random message types, and bytes for any type, with the oddities that the encoding allows."""

from google.protobuf import duration_pb2, struct_pb2, timestamp_pb2, wrappers_pb2
from google.protobuf.descriptor import FieldDescriptor as Field
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet

from cpmstream.formats.codecs.protobuf.messages import is_repeated
from tests.formats.codecs.columnar.random_values import NAMES, double, integer, single, text, varint

IMPORTS = [m.DESCRIPTOR for m in (duration_pb2, struct_pb2, timestamp_pb2, wrappers_pb2)]
KNOWN = [f".{kind.full_name}" for file in IMPORTS for kind in file.message_types_by_name.values()]
SCALARS = sorted({*range(1, 19)} - {Field.TYPE_GROUP, Field.TYPE_MESSAGE, Field.TYPE_ENUM})
KEYS = [*[Field.TYPE_STRING] * 4, Field.TYPE_BOOL, Field.TYPE_SINT32, Field.TYPE_UINT64]
FIXED64 = (Field.TYPE_DOUBLE, Field.TYPE_FIXED64, Field.TYPE_SFIXED64)
FIXED32 = (Field.TYPE_FLOAT, Field.TYPE_FIXED32, Field.TYPE_SFIXED32)
DELIMITED = (Field.TYPE_STRING, Field.TYPE_BYTES, Field.TYPE_MESSAGE)
UNKNOWN = [b"\xf8\x06\x01", b"\xfa\x06\x01\xff", b"\xfd\x06abcd", b"\xfb\x06\xfc\x06"]


def descriptor_set(chance):
    """With the types M0 to M2."""
    file = FileDescriptorProto(name="a", syntax=chance.choice(["proto2", "proto3", "proto3"]))
    file.dependency.extend(each.name for each in IMPORTS)
    values = [{"name": f"V{at}", "number": number} for at, number in enumerate([0, 1, 2, 300, -1])]
    file.enum_type.add(name="E", value=values)
    for index in range(3):
        message = file.message_type.add(name=f"M{index}")
        numbers = chance.sample([1, 2, 3, 4, 5, 17, 2**29 - 1], len(NAMES))
        together = chance.choice([0, 0, 2])
        for at, (name, number) in enumerate(zip(NAMES, numbers, strict=True)):
            field = message.field.add(name=name, number=number, **_type(chance, index))
            if at < together:
                field.oneof_index, _ = 0, at or message.oneof_decl.add(name="one")
            else:
                _label(chance, file, message, field)
        if file.syntax == "proto2" and chance.random() < 0.2:
            message.extension_range.add(start=100, end=200)
            file.extension.add(
                name=f"x{index}", number=111, extendee=f".M{index}", label=1, type_name=".M2"
            )
    imported = [FileDescriptorProto.FromString(each.serialized_pb) for each in IMPORTS]
    return FileDescriptorSet(file=[*imported, file]).SerializeToString()


def _type(chance, index):
    fate = chance.random()
    if fate < 0.5:
        return {"label": 1, "type": chance.choice(SCALARS)}
    if fate < 0.6:
        return {"label": 1, "type": Field.TYPE_ENUM, "type_name": ".E"}
    known = chance.choice([".google.protobuf.Timestamp", chance.choice(KNOWN)])
    own = f".M{chance.randint(0 if chance.random() < 0.1 else min(index + 1, 2), 2)}"
    recursive = index == 2 and chance.random() < 0.8
    name = known if fate < 0.8 or recursive else own
    return {"label": 1, "type": Field.TYPE_MESSAGE, "type_name": name}


def _label(chance, file, message, field):
    fate = chance.random()
    if fate < 0.15:
        field.label = Field.LABEL_REPEATED
    elif fate < 0.3:
        entry = message.nested_type.add(name=f"{field.name.upper()}Entry")
        entry.options.map_entry = True
        entry.field.add(name="key", number=1, label=1, type=chance.choice(KEYS))
        value = entry.field.add()
        value.CopyFrom(field)
        value.name, value.number = "value", 2
        field.label, field.type = Field.LABEL_REPEATED, Field.TYPE_MESSAGE
        field.type_name = f".{message.name}.{entry.name}"
    elif fate < 0.45 and file.syntax == "proto3":
        field.proto3_optional, field.oneof_index = True, len(message.oneof_decl)
        message.oneof_decl.add(name=f"_{field.name}")
    elif fate < 0.35:
        field.label = Field.LABEL_REQUIRED


def payload(descriptor, chance, odd, depth=0, deepest=4):
    """`odd` is the chance of each thing that a library would not write."""
    chosen = {oneof.name: chance.choice(oneof.fields).name for oneof in descriptor.oneofs}
    parts = [chance.choice(UNKNOWN)] * (chance.random() < odd)
    for field in descriptor.fields:
        oneof = field.containing_oneof
        count = chance.choice([0, 1, 2, 2]) if is_repeated(field) else chance.random() < 0.85
        if (oneof and chosen[oneof.name] != field.name) or (field.message_type and depth > deepest):
            count = 0
        count += chance.random() < odd and depth <= deepest
        values = [_value(field, chance, odd, depth, deepest) for _ in range(count)]
        wire_type = {**dict.fromkeys(FIXED64, 1), **dict.fromkeys(FIXED32, 5)}.get(field.type, 0)
        if field.type in DELIMITED:
            wire_type = 2
        elif chance.random() < (0.7 if is_repeated(field) else odd / 4):
            wire_type, values = 2, [b"".join(values)]
        tag = varint(field.number << 3 | wire_type)
        parts += [tag + varint(len(value)) * (wire_type == 2) + value for value in values]
    if chance.random() < 0.3:
        chance.shuffle(parts)
    return b"".join(parts)


def _value(field, chance, odd, depth, deepest):
    if field.message_type:
        return payload(field.message_type, chance, odd, depth + 1, deepest)
    if field.type in DELIMITED:
        return text(chance) if chance.random() > odd / 4 else chance.randbytes(2)
    if field.type in (Field.TYPE_DOUBLE, Field.TYPE_FLOAT):
        return double(chance) if field.type == Field.TYPE_DOUBLE else single(chance)
    number = integer(chance) % 2**64
    if field.enum_type and chance.random() > odd:
        number = chance.choice(field.enum_type.values).number
    if field.type in FIXED64 or field.type in FIXED32:
        return number.to_bytes(8, "little")[: 8 if field.type in FIXED64 else 4]
    return varint(number)
