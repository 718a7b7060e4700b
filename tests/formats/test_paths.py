"""Arrays that are opened a batch at once give what they give one by one."""

from random import Random

from cpmstream.formats.paths import _picked, _readings, split


def document(shape, chance):
    if chance.random() < 0.01:
        return chance.choice([None, 7, [], {"a.b": 1}, '[{"a": 1}]'])
    if not shape:
        return chance.randrange(100)
    if shape[0] == "[":
        return [document(shape[1:], chance) for _ in range(chance.randrange(3))]
    return {shape[0]: document(shape[1:], chance), "c": document("", chance), "d": [1, 2]}


def test_random_documents_of_one_shape():
    chance, count = Random(1), 0
    for _ in range(3000):
        shape = chance.choices("ab[", k=chance.randint(1, 5))
        names = [name for name in shape if name != "["]
        others = (
            ".".join(names[: chance.randint(0, 4)] + chance.choices("acd0", k=chance.randrange(2)))
            for _ in range(3)
        )
        paths = list(dict.fromkeys([".".join(names), *others]))
        paths = chance.choice([paths, paths, paths[::-1]])
        documents = [document(shape, chance) for _ in range(4)]
        wanted = {path: split(path) for path in paths}
        expected = [
            (row, list(map(each.get, paths)))
            for row, own in enumerate(documents)
            for each in _readings(own, wanted[paths[0]], wanted)
        ]
        owners, cells = _picked(documents, wanted[paths[0]], wanted)
        assert list(cells) == paths
        assert (
            list(zip(owners.tolist(), map(list, zip(*cells.values(), strict=True)), strict=True))
            == expected
        )
        count += len(expected)
    assert count > 10_000
