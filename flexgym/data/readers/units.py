"""Units of power, energy and price."""

import re

from flexgym.errors import InputError

KILO = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
UNIT = re.compile(
    r"(?<![^\W\d_])(?:(?P<money>[^\W\d_]+|[$\u20ac\u00a3\u00a5\u00a2])[ _]?(?:/|(?<![^\W\d_])per)[ _]?)?"
    r"(?P<size>[kmg]?)w(?P<hours>hr?)?(?![^\W\d_]|/)",
    re.IGNORECASE,
)
CENTS = ("c", "ct", "cent", "cents", "p", "pence", "øre", "öre", "ore", "rp", "\u00a2")


def _find(words: str) -> re.Match[str] | None:
    words = re.sub(r"(?i)\b(eur|usd|gbp|ct|cents?)[_ ](?=[km]wh)|_(eur|usd|gbp|ct|cents?)_(?=[km]wh)", r" \1\2/", words)
    words = re.sub(r"(?i)(?<![^\W\d_])([kmg])[ _.-](?=wh?(?![^\W\d_]))", r"\1", words)
    matches = list(UNIT.finditer(re.sub(r"(?<=Wh)(?=[A-Z])|(?<=[a-z]{2})(?=[KMG]W|Wh|Kwh)", " ", words)))
    return matches[-1] if matches else None


def unit_in(heading: str) -> str | None:
    return match[0] if (match := _find(heading)) else None


def per_kilowatt_hour(unit: str | None, column: str) -> float:
    """What turns a price into one for a kWh. Cents become whole currency."""
    match = _find(unit or "")
    if not match or not match["hours"]:
        raise InputError(
            f"{column!r} does not say what its prices are for. Choose with --unit: EUR/MWh, $/kWh, ct/kWh or the like"
        )
    return (0.01 if (match["money"] or "").lower() in CENTS else 1) / KILO[match["size"].lower()]


def amount(unit: str | None) -> tuple[float, bool] | None:
    """What turns a value into kW or kWh, and whether it is an energy. None if the unit is neither."""
    match = _find(unit or "")
    return (KILO[match["size"].lower()], bool(match["hours"])) if match and not match["money"] else None
