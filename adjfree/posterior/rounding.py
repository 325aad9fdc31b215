"""A value and its standard error as text."""

import math

_ERROR_DIGITS, _MOST_DIGITS = 2, 15


def with_error(value: complex, error: float | None) -> str:
    """The error has two digits, and the value ends at the same place."""
    if error is None:
        return f"{value:.6g}"
    if not (0 < error < math.inf and math.isfinite(abs(value))):
        return f"{value:.6g} ± {error:g}"
    larger = math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error))
    digits = min(max(larger + _ERROR_DIGITS, 1), _MOST_DIGITS)
    return f"{_with_digits(value, digits)} ± {_with_digits(error, _ERROR_DIGITS)}"


def _with_digits(value: complex, digits: int) -> str:
    if not isinstance(value, complex) and 10**digits <= abs(value) < 1e6:
        return f"{float(f'{value:.{digits}g}'):.0f}"  # 1200, and not 1.2e+03
    return f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")
