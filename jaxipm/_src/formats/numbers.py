"""Numbers as model files spell them."""

import decimal
import math

from jaxipm._src.formats.errors import FormatError, quote

FIXED_NUMBER_WIDTH = 12

# Twice the digits of a float64, so that a sum is in effect rounded once.
_DECIMAL = decimal.Context(prec=40, traps=[])

_FORTRAN_EXPONENT = str.maketrans("dD", "ee")


def to_float(text: str) -> float:
    """The value of a number or an infinity; NaN for any other text."""
    if "_" in text or not text.isascii():  # Python's float takes more than any model format.
        return math.nan
    try:
        return float(text)
    except ValueError:
        try:
            return float(text.translate(_FORTRAN_EXPONENT))
        except ValueError:
            return math.nan


def is_number(text: str) -> bool:
    """Whether the text is a number or an infinity."""
    return not math.isnan(to_float(text))


def parse_limit(text: str) -> float:
    """Parses a bound or a side, which may be infinite."""
    value = to_float(text)
    if math.isnan(value):
        hint = " (write a decimal point, and no commas)" if "," in text else ""
        raise FormatError(f"expected a number, found {quote(text)}{hint}")
    return value


def parse_coefficient(text: str) -> float:
    """Parses a number that must be finite."""
    value = parse_limit(text)
    if math.isinf(value):
        raise FormatError(f"a coefficient must be finite in float64, but is {quote(text)}")
    return value


def range_end(side: float, width: str, direction: int) -> float:
    """The far side of a ranged row: `side + direction * |width|`.

    The sum is taken in decimal. In binary, some pairs of sides have no width that gives one
    from the other, and they could not be written exactly.
    """
    distance = _DECIMAL.create_decimal(width.translate(_FORTRAN_EXPONENT)).copy_abs()
    return float(_DECIMAL.fma(direction, distance, _DECIMAL.create_decimal(repr(side))))


def spell(value: float) -> str:
    """The fewest digits that read back as `value`, within a field of fixed MPS if they can be."""
    text = repr(value).removesuffix(".0")
    if len(text) <= FIXED_NUMBER_WIDTH:
        return text
    short = text.replace("0.", ".", 1) if abs(value) < 1 else text
    return short if len(short) <= FIXED_NUMBER_WIDTH else text
