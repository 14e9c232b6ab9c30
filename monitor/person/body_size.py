"""Read a typed height and weight, and work out the body mass index (BMI) if both are clear."""

import re
from collections.abc import Mapping
from typing import NamedTuple

SAME_WITHIN = 0.02  # Two units agree if they differ by no more than rounding, as 6 ft and 180 cm do.
FOOT_M, INCH_M, POUND_KG = 0.3048, 0.0254, 0.45359237

_NUMBER = r"\d+(?:[.,]\d+)?"
_FILLER = r"\b(?:about|approx|approximately|around|roughly|ca|or|tall)\b|[\s()\[\]/=~≈,;.]"


class _Unit(NamedTuple):
    names: str  # A regular expression.
    size: float  # In metres or kilograms.


_INCH = _Unit(r"""inch(?:es)?|ins?|''|’’|["”″]""", INCH_M)
_CENTIMETRE = _Unit(r"centimet(?:er|re)s?|cms?", 0.01)
_METRE = _Unit(r"met(?:er|re)s?|m", 1.0)
_FOOT = _Unit(r"f(?:oo|ee)?t|['’′]", FOOT_M)
_POUND = _Unit(r"pounds?|lbs?", POUND_KG)
_STONE = _Unit(r"stones?|st", 14 * POUND_KG)
_KILOGRAM = _Unit(r"kilo(?:gram(?:me)?)?s?|kgs?", 1.0)

# Each notation is a number, its unit, and perhaps a rest in a smaller unit, which need not be named. Feet
# and stones are whole, since 5.11 ft is as often meant for 5 ft 11.
_HEIGHTS = (
    (r"\d", _FOOT, (r"(?:1[01]|0?\d)(?:[.,]\d+)?", _INCH)),
    (r"\d", _METRE, (r"\d\d", _CENTIMETRE)),
    *((_NUMBER, unit, None) for unit in (_CENTIMETRE, _METRE, _INCH)),
)
_WEIGHTS = (
    (r"\d+", _STONE, (r"(?:1[0-3]|0?\d)(?:[.,]\d+)?", _POUND)),
    *((_NUMBER, unit, None) for unit in (_KILOGRAM, _POUND)),
)


def body_mass_index(facts: Mapping[str, str]) -> float | None:
    """Return the BMI from the height and weight that a person typed, such as `180 cm` and `15 st 4 lb`.

    The result is None if either is missing, unclear or implausible.
    """
    height_m = _quantity(facts.get("height", ""), _HEIGHTS)
    weight_kg = _quantity(facts.get("weight", ""), _WEIGHTS)
    if height_m and weight_kg and 1 < height_m < 2.5 and 20 < weight_kg < 500:
        return weight_kg / height_m**2
    return None


def _quantity(text: str, notations: tuple[tuple[str, _Unit, tuple[str, _Unit] | None], ...]) -> float | None:
    """Return the one quantity that `text` gives, in one unit or in several that agree.

    The result is None if they disagree, or if anything else is said, as in "90-95 kg" or "lost 30 kg".
    """
    text, values = text.lower(), []
    for number, unit, rest in notations:
        pattern = rf"(?<!\d)(?<!\d[.,])({number}) ?(?:{unit.names})"
        if rest:
            pattern += rf"(?:(?:[ .,-]|and)*({rest[0]})(?![.,]?\d) ?(?:{rest[1].names})?)?"
        for found in re.finditer(pattern, text):
            values.append(_float(found[1]) * unit.size + (_float(found[2]) * rest[1].size if rest else 0))
        text = re.sub(pattern, " ", text)
    if not values or re.sub(_FILLER, "", text) or max(values) > min(values) * (1 + SAME_WITHIN):
        return None
    return values[0]


def _float(number: str | None) -> float:
    return float(number.replace(",", ".")) if number else 0.0
