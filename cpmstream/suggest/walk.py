"""Walks documents into frames: one for the records, and one for each array of readings."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from cpmstream.formats.keys import tags_of
from cpmstream.formats.paths import HEADER, Parts, opened
from cpmstream.suggest.frames import Frame
from cpmstream.suggest.guesses import words
from cpmstream.suggest.sources.sample import Sample

_DEEPEST, _LONGEST_VECTOR, _SURVEYED, _MOST_FRAMES = 12, 8, 2000, 20
_MOST_NAMES = 3
_TAG = "\0name"

Cells = list[tuple[Parts, Any]]
Items = list[tuple[Parts, str | None, Any]]


def frames_of(sample: Sample) -> list[Frame]:
    """The first is of the records themselves."""
    walk = _Walk(sample)
    frames: dict[Parts, Frame] = {(): Frame(sample, ())}

    def add(number: int, around: Cells, nested: Items) -> None:
        for lead, name, item in nested:
            if type(item) is list or (lead not in frames and len(frames) >= _MOST_FRAMES):
                frames[()].unread[lead] = None
                continue
            inner, deeper = walk.leaves(item, lead)
            cells = around + inner + ([] if name is None else [(lead, name)])
            if lead not in frames:
                frames[lead] = Frame(sample, lead)
            frames[lead].add(number, cells)
            add(number, cells, deeper)

    for number, whole in enumerate(sample.documents):
        headers = sample.headers[number] if sample.headers else ()
        sent = {(HEADER[:-1], name): raw.decode(errors="replace") for name, raw in headers if raw}
        for document in _items(whole):
            cells, nested = walk.leaves(document, ())
            if any(cell is None and parts[-1:] == ("after",) for parts, cell in cells):
                continue  # Debezium's delete
            cells += sent.items()
            frames[()].add(number, cells)
            add(number, cells, nested)
    frames[()].unread |= walk.unread
    for frame in frames.values():
        _name_tags(frame)
        _drop_objects(frame)
    return [frame for frame in frames.values() if frame.size]


def _name_tags(frame: Frame) -> None:
    """A path can reach a pair in an array only by its position, so that must be always the same."""
    for parts, column in list(frame.columns.items()):
        if parts[-1:] == (_TAG,):
            del frame.columns[parts]
            for own in [each for each in frame.columns if each[:-1] == parts[:-1]]:
                if len(column.texts) == 1:
                    frame.columns[own].tag = column.texts[0]
                else:
                    del frame.columns[own]


def _drop_objects(frame: Frame) -> None:
    """One that sometimes holds objects is no key. One whose fields never differ is not needed."""
    deep = {parts[:-2] for parts, column in frame.columns.items() if parts[1:] and not column.tag}
    for parts, column in list(frame.columns.items()):
        shapes = (tuple(cell) for cell in column.cells if type(cell) is dict)
        if column.is_whole and (parts in deep or not (column.is_set or len(set(shapes)) > 1)):
            del frame.columns[parts]


def _items(document: Any) -> Iterator[Any]:
    """An array holds readings, unless it is a time with its values."""
    if type(document) is not list:
        yield document
    elif _is_point(document):
        yield {str(index): cell for index, cell in enumerate(document)}
    else:
        yield from document


class _Walk:
    def __init__(self, sample: Sample) -> None:
        self._opens_text = sample.typed and sample.format != "otlp"
        self._holds_tags = sample.holds_tags
        self._maps = _maps(sample.documents[:_SURVEYED])
        self.unread: dict[Parts, None] = {}

    def leaves(self, document: Any, start: Parts) -> tuple[Cells, Items]:
        """Its fields, and the items of its arrays and maps with their paths and names."""
        cells: Cells = []
        nested: Items = []

        def take(node: Any, parts: Parts) -> None:
            if type(node) is str and self._opens_text:
                node = opened(node)
            if type(node) not in (dict, list):
                cells.append((parts, node))
            elif len(parts) >= _DEEPEST:
                return
            elif type(node) is list:
                if self._holds_tags(parts) and (tags := tags_of(node)) is not None:
                    cells.extend([(parts, node), *_pairs(parts, node, tags)])
                elif _is_vector(node):
                    cells.extend(((*parts, str(at)), cell) for at, cell in enumerate(node))
                elif len(node) <= _LONGEST_VECTOR and _is_point(node[0]):
                    take(node[0], (*parts, "0"))  # A path takes one position, or all objects.
                    self.unread |= {(*parts, "1"): None} if node[1:] else {}
                else:
                    nested.extend((parts, None, item) for item in node)
                    if len(node) <= _MOST_NAMES and all(map(_is_text, node)):
                        for at, item in enumerate(node):  # Such as the keys of a table's row
                            take(item, (*parts, str(at)))
            else:
                if _is_tag_set(node) if self._holds_tags(parts) else parts and _is_text(node):
                    cells.append((parts, node))
                for name, child in node.items():
                    if parts in self._maps and (items := _objects(child)):
                        nested.extend(((*parts, "*"), str(name), item) for item in items)
                    elif type(child) not in (dict, list) or name not in words.OF_THE_ENVELOPE:
                        take(child, (*parts, str(name)))

        take(document, start)
        return cells, nested


def _pairs(parts: Parts, items: list[Any], tags: list[tuple[str, ...]]) -> Iterator[Any]:
    for at, (item, tag) in enumerate(zip(items, tags, strict=True)):
        for name in item if type(item) is dict else ():
            if str(name).lower() == "value":
                yield (*parts, str(at), _TAG), tag[0]
                yield (*parts, str(at), name), tag[1]


def _maps(documents: list[Any]) -> set[Parts]:
    """The objects whose fields are named after devices, say, and all hold the same."""
    shapes: dict[Parts, dict[Any, set[Any]]] = defaultdict(dict)

    def take(node: Any, parts: Parts) -> None:
        for name, child in node.items() if type(node) is dict and len(parts) < 4 else ():
            if (items := _objects(child)) and name not in words.OF_THE_ENVELOPE:
                shapes[parts].setdefault(name, set()).update(*items)
                take(child, (*parts, str(name)))

    for document in documents:
        take(document, ())
    return {
        parts
        for parts, children in shapes.items()
        if len(children) > 2 and set.intersection(*children.values())
        if 2 * min(map(len, children.values())) >= len(set.union(*children.values()))
    }


def _objects(node: Any) -> list[dict[Any, Any]]:
    """The object that it is, or those that it is an array of."""
    items = node if type(node) is list else [node]
    return items if all(type(item) is dict for item in items) else []


def _is_tag_set(node: dict[Any, Any]) -> bool:
    return not any(type(tag) in (dict, list, float) for tag in node.values())


def _is_text(node: Any) -> bool:
    """An object that holds only texts."""
    return type(node) is dict and all(type(cell) is str for cell in node.values())


def _is_vector(items: list[Any]) -> bool:
    return len(items) <= _LONGEST_VECTOR and not any(type(item) in (dict, list) for item in items)


def _is_point(item: Any) -> bool:
    """A time with its values."""
    return type(item) is list and len(item) > 1 and _is_vector(item) and _is_epoch(item[0])


def _is_epoch(cell: Any) -> bool:
    return type(cell) in (int, float) and any(1e9 < cell / unit < 4e9 for unit in (1, 1e3))
