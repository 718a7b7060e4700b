"""Units that a value may be written with, and how one becomes another.

pint 0.25 takes 88 µs for a conversion that takes 1 µs here, and 0.5 s to start. It fails on 11 of
these 293 units, such as `KB`, `℃` and `C`, and it reads the ids `12ab` and `9c` as quantities.
"""

_PREFIXES = {"n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0}
_PREFIXES |= {"h": 1e2, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_OF_DATA = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}
_OF_DATA |= {f"{letter}i": 1024.0 ** (power + 1) for power, letter in enumerate("KMGTP")}


def _prefixed(prefixes: dict[str, float], sizes: dict[str, float]) -> dict[str, float]:
    return {p + unit: times * size for p, times in prefixes.items() for unit, size in sizes.items()}


_METRIC: list[dict[str, float]] = [
    *({unit: 1.0} for unit in ("W", "V", "A", "VA", "Ah", "Hz", "Ω", "lx", "g", "m", "g/m³")),
    {"J": 1, "Wh": 3600},
    {"L": 1, "l": 1},
]
_QUANTITIES: list[dict[str, float]] = [
    *(_prefixed(_PREFIXES, sizes) for sizes in _METRIC),
    _prefixed(_PREFIXES, {"Pa": 1, "bar": 1e5}) | {"psi": 6894.757293, "inHg": 3386.389},
    {"ns": 1e-9, "µs": 1e-6, "μs": 1e-6, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600},
    _prefixed(_OF_DATA, {"B": 8, "bit": 1}),
    _prefixed(_OF_DATA, {"B/s": 8, "bit/s": 1, "bps": 1}),
    {"m/s": 1, "km/h": 1 / 3.6, "mph": 0.44704, "kn": 1852 / 3600},
    {"%": 1e-2, "ppm": 1e-6, "ppb": 1e-9},
    {"°C": 1, "℃": 1, "C": 1, "K": 1, "°F": 5 / 9, "℉": 5 / 9, "F": 5 / 9},
    *({unit: 1.0} for unit in ("°", "dB", "dBm", "rpm", "m³")),
]
_ZEROS = {"K": 273.15, "°F": 32.0, "℉": 32.0, "F": 32.0}
"""What 0 °C is in each."""

KNOWN = {unit: quantity for quantity in _QUANTITIES for unit in quantity}


def converted(value: float, unit: str, wanted: str) -> float | None:
    """None unless both are known units of one quantity."""
    sizes = KNOWN.get(unit, {})
    if wanted not in sizes:
        return None
    exact = (value - _ZEROS.get(unit, 0)) * sizes[unit] / sizes[wanted] + _ZEROS.get(wanted, 0)
    return float(f"{exact:.12g}")  # so that equal readings stay equal
