"""Tells a unit from other text, and whether two spellings mean one unit. Nothing is converted.

The list is short on purpose. A full library of units also knows ``hand``, ``foot`` and ``fl``, which in a robot's
table are far more likely to name a joint.
"""

import re
from functools import lru_cache

_PREFIXES = {
    "m": "numck",
    "s": "num",
    "g": "mk",
    "rad": "um",
    "Hz": "mkMG",
    "N": "mk",
    "Nm": "mk",
    "Ncm": "",
    "Nmm": "",
    "V": "umkM",
    "A": "umk",
    "W": "umkM",
    "J": "mkM",
    "Wh": "mk",
    "Ah": "m",
    "Pa": "mhkM",
    "bar": "m",
    "ohm": "mkM",
    "T": "num",
    "K": "",
}
"""Each symbol, and the prefixes with which it is met."""
_SPELLINGS = {
    "s": "sec secs second seconds",
    "ms": "msec msecs millis millisec millisecond milliseconds",
    "us": "usec usecs micros microsec microsecond microseconds",
    "ns": "nsec nsecs nanos nanosec nanosecond nanoseconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "m": "meter meters metre metres",
    "mm": "millimeter millimeters millimetre millimetres",
    "cm": "centimeter centimeters centimetre centimetres",
    "in": "inch inches",
    "ft": "feet",
    "rad": "radian radians",
    "deg": "° º degs degree degrees",
    "rev": "revs revolution revolutions turns",
    "rev/min": "rpm r/min U/min",
    "rev/s": "rps",
    "deg/s": "dps",
    "m/s": "mps",
    "km/h": "kph kmh kmph",
    "mph": "",
    "kn": "kt kts knot knots",
    "V": "volt volts vdc",
    "mV": "millivolt millivolts",
    "A": "amp amps ampere amperes",
    "mA": "milliamp milliamps",
    "W": "watt watts",
    "N": "newton newtons",
    "Hz": "hertz",
    "ohm": "Ω ohms",
    "K": "kelvin",
    "degC": "C °C ºC ℃ celsius",
    "degF": "°F ºF ℉ fahrenheit",
    "%": "percent pct",
    "count": "counts cnt cts",
    "tick": "ticks",
    "px": "pixel pixels",
    "lb": "lbs",
    "mL": "",
    "-": "a.u. au unitless dimensionless",
}
"""The standard spelling of a unit, and its others."""
_OTHERS = "steps pulses samples bits lbf kgf psi atm mmHg dB dBm lux lx ppm ppb gauss LSB ADC PWM pu %RH lpm sccm"
"""Units with only one spelling."""
_ONLY_IN_COMPOUNDS = {"1": "1", "L": "L", "l": "L"}
"""Units only as in ``1/s`` and ``L/min``. Alone, they are an index and the left side."""
_SAME_QUANTITY = {
    "rad": "deg rev",
    "s": "min h",
    "m": "in ft",
    "m/s": "mph kn",
    "K": "degC degF",
    "Nm": "Ncm Nmm",
    "Pa": "bar mbar psi atm mmHg",
    "N": "lbf kgf",
    "g": "lb",
    "J": "Wh mWh kWh",
    "T": "gauss",
}
"""A base unit, and the other units of its quantity that are not made with a prefix."""
_WITH_POWERS = ("s", "ms", "mm", "cm", "min")
"""Apart from the metre, only these are met with a power."""
_LETTERS_IN_EITHER_CASE = "MSv"
"""Single letters that are units in the wrong case. Any other is more likely an index, as in x[k], u[t] or wheel[a]."""

_SYMBOLS = {prefix + symbol: prefix + symbol for symbol, prefixes in _PREFIXES.items() for prefix in ["", *prefixes]}
"""The standard spelling for each known spelling."""
_SYMBOLS |= {word: unit for unit, words in _SPELLINGS.items() for word in [unit, *words.split()]}
_SYMBOLS |= {word: word for word in _OTHERS.split()}
_BASES = {prefix + symbol: symbol for symbol, prefixes in _PREFIXES.items() for prefix in prefixes}
"""For each symbol, the base unit of its quantity."""
_BASES |= {unit: base for base, units in _SAME_QUANTITY.items() for unit in units.split()}
_TO_ASCII = str.maketrans({"µ": "u", "μ": "u", "²": "2", "³": "3", "^": "", "·": " ", "⋅": " ", "*": " "})
_BETWEEN_FACTORS = re.compile(r"[\s.]+|-(?=\D)")
"""As in ``N m``, ``N.m`` and ``N-m``, but not within ``s-1``."""


@lru_cache(maxsize=4096)
def standard_unit(text: str) -> str | None:
    """One spelling for each unit, as ``deg/s`` for ``°/sec``; None if the text is not known as a unit."""
    text = re.sub(r"\s+per\s+", "/", text.translate(_TO_ASCII).strip())
    text = re.sub(r"(?i)^deg(?:rees?)?[ _.]*(?=[CF]$)", "deg", text)  # "degrees C" is degC
    if symbol := _symbol(text):
        return symbol
    if text in _ONLY_IN_COMPOUNDS:
        return None
    products = []
    for product in text.split("/"):
        factors = [_factor(factor) for factor in _BETWEEN_FACTORS.split(product.strip(" ()"))]
        if not all(factors):
            return None
        products.append(" ".join(map(str, factors)))
    return re.sub(r"N (?=[cm]?m\b)", "N", "/".join(products))  # "N m" is Nm


def same_unit(first: str, second: str) -> bool:
    """Whether two spellings mean one unit. Units that are not known must be spelled alike."""
    return (standard_unit(first) or first.strip()) == (standard_unit(second) or second.strip())


def differ_in_scale(first: str, second: str) -> bool:
    """Whether two texts are different units of one quantity, as ``rpm`` and ``rad/s`` are, but not ``V`` and ``m``."""
    one = standard_unit(first)
    other = standard_unit(second)
    return bool(one and other and one != other and _quantity(one) == _quantity(other))


def _quantity(unit: str) -> str:
    """A standard unit with each symbol replaced by its base, as ``rad/s`` for ``rev/min``."""
    return re.sub(r"[A-Za-z]+", lambda symbol: _BASES.get(symbol[0], symbol[0]), unit)


def _factor(text: str) -> str | None:
    """A symbol with its power. ``m2`` is an area, but ``J2`` and ``A1`` are a joint and a pin."""
    if text in _ONLY_IN_COMPOUNDS:
        return _ONLY_IN_COMPOUNDS[text]
    with_power = re.fullmatch(r"(\D+?)(-?[1-4])", text)
    if not with_power:
        return _symbol(text)
    base, power = with_power.groups()
    symbol = _symbol(base)
    is_metre = base == "m" and power != "1"  # m1 is a motor
    return f"{symbol}{power}" if symbol in _WITH_POWERS or is_metre else None


def _symbol(text: str) -> str | None:
    """The standard spelling of a simple unit, or None.

    Case is forgiven only where it tells no two units apart: ``RPM`` is ``rpm``, but ``MV`` is not ``mV``.
    """
    if text in _SYMBOLS:
        return _SYMBOLS[text]
    if len(text) == 1 and text not in _LETTERS_IN_EITHER_CASE:
        return None
    alike = [word for word in _SYMBOLS if word.lower() == text.lower()]
    if len(alike) > 1:
        alike = [word for word in alike if word[0] == text[0]]
    return _SYMBOLS[alike[0]] if len(alike) == 1 else None
