"""Numbers printed with only the digits that their error supports."""

import math


def rounded(value: float, error: float) -> str:
    """``value`` down to the decimal place of the leading digit of ``error``.

    >>> rounded(2.41546738, 3e-5), rounded(1e-9, 2e-4), rounded(1234.5, 40)
    ('2.41547', '0', '1.23e+03')
    """
    if not math.isfinite(value):
        return "—" if math.isnan(value) else str(value)
    if math.isnan(error):
        return f"{value:.6g}"
    if value == 0 or error == 0:
        return f"{value:.15g}"
    if math.isinf(error):
        return f"{value:.1g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 1
    return f"{value:#.{min(digits, 15)}g}".replace(".e", "e").rstrip(".") if digits > 0 else "0"


def with_error(value: float, error: float) -> str:
    """``value ± error``, the error rounded up to one digit.

    >>> with_error(2.41546738, 2.2e-5)
    '2.41547 ± 3e-05'
    """
    if math.isnan(error):
        return rounded(value, error)
    if 0 < error < math.inf:
        unit = 10.0 ** math.floor(math.log10(max(error, 1e-300)))
        error = math.ceil(error / unit - 1e-9) * unit
    return f"{rounded(value, error)} ± {error:.1g}"
