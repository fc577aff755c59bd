"""Units of power, energy and price."""

import re
from typing import NamedTuple

from flexgym.data.readers.spelling import named
from flexgym.errors import InputError

KILO = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
UNIT = re.compile(
    r"(?<![^\W\d_])(?:(?P<money>[^\W\d_]+|[$€£¥¢])\.?[ _]?(?:/|(?<![^\W\d_])per)[ _]?)?"
    r"(?P<size>[kmg]?)w(?P<hours>hr?)?(?![^\W\d_]|/)",
    re.IGNORECASE,
)
APPARENT = re.compile(r"(?<![^\W\d_])(?:(?i:[km]var?h?|varh)|VAr?h?)(?![^\W\d_])")  # reactive power too
NOT_ELECTRIC = re.compile(  # the units of gas, heat and water meters
    r"(?i)(?<![^\W_])(?:[ns]?(?:m|ft|dm)\^?[3³]|therms?|ccf|[mh]cf|(?:mm)?btu|[gm]j|lit(?:re|er)s?|gal(?:lon)?s?)(?![^\W_])"
)
HUNDREDTHS = r"(?:euro?|us)?cents?|centimes?|c[eé]ntimos?|pence|rappen|[øö]re|oere|grosz[ye]?|paise"
MONEY = {  # in whole currency; the first that fits counts
    rf"GBp|ZAc|(?i:{HUNDREDTHS}|(?:euro?|us)?(?:c|cts?)|ceur|p|gbx|ore|rp|snt|gr|¢)": 0.01,
    r"(?i:mills?)": 0.001,
    r"[A-Z]{3}|[$€£¥]|(?i:euros?|dollars?|pounds?|kr|kron[eo]r?|fr|franken|zł|yen|yuan|rs|"
    r"eur|usd|gbp|chf|nok|sek|dkk|pln|czk|aud|cad|nzd|jpy|cny|inr)": 1.0,
}
CURRENCIES = {
    "€|(?i:euros?|euro?c(?:ents?|ts?)?|ceur)": "EUR",
    "£|GBp|(?i:p|pence|gbx|pounds?)": "GBP",
    r"\$|(?i:dollars?)": "$",
    "¥": "¥",
}
UNNAMED = r"(?i)prices?|costs?|tariff|rate|value|\w*preis|prix|precio|prijs|pris|"  # as in "price per kWh"


class Amount(NamedTuple):
    """A unit of power or of energy."""

    size: float  # what turns a value into kW or kWh
    is_energy: bool


def _find(words: str) -> re.Match[str] | None:
    words = re.sub(r"(?i)\b(eur|usd|gbp|ct|cents?)[_ ](?=[km]wh)|_(eur|usd|gbp|ct|cents?)_(?=[km]wh)", r" \1\2/", words)
    words = re.sub(r"\b(?:c|[cC]ts?)\.? ?(?:€|EUR)(?= ?(?:/|per) ?[kK])", "ct", words)
    words = re.sub(r"(?i)(?<![^\W\d_])([kmg])[ _.-](?=wh?(?![^\W\d_]))", r"\1", words)
    if part := re.search(rf"(?i)(?<![^\W\d_])({HUNDREDTHS})(?![^\W\d_]).*(?:/|per)[ _]?kwh", words):
        words = f"{part[1]}/kWh"  # also from "cents of EUR/kWh"
    words = re.sub(r"(?<=Wh)(?=[A-Z])|(?<=[a-z]{2})(?=[KMG]W|Wh|Kwh)", " ", words)  # as in "energyKWh"
    matches = list(UNIT.finditer(words))
    return matches[-1] if matches else None


def _worth(match: re.Match[str]) -> float | None:
    money = match["money"] or ""
    if UNIT.fullmatch(money):  # as in kWh/kWp
        return None
    return next((worth for names, worth in MONEY.items() if re.fullmatch(names, money)), None)


def unit_in(heading: str) -> str | None:
    return match[0] if (match := _find(heading)) else None


def is_price(unit: str | None) -> bool:
    return bool((match := _find(unit or "")) and match["hours"] and _worth(match))


def per_kilowatt_hour(unit: str | None, column: str) -> float:
    """What turns a price into one for a kWh. Cents become whole currency."""
    match = _find(unit or "")
    choices = f"Choose with {named('unit')}: EUR/MWh, $/kWh, ct/kWh or the like"
    if not match or not match["hours"]:
        raise InputError(f"{column!r} does not say what its prices are for. {choices}")
    worth = _worth(match)
    size = KILO[match["size"].lower()]
    if worth is None and size <= 1 and not re.fullmatch(UNNAMED, match["money"] or ""):
        raise InputError(f"{match['money']!r} in {column!r} could be a currency or a part of one. {choices}")
    return (worth or 1) / size


def currency_in(unit: str | None) -> str | None:
    """The currency that a price's unit names. Cents alone name none."""
    match = _find(unit or "")
    if match is None:
        return None
    money = match["money"] or ""
    for names, code in CURRENCIES.items():
        if re.fullmatch(names, money):
            return code
    return money.upper() if _worth(match) == 1 and len(money) == 3 else None


def amount(unit: str | None) -> Amount | None:
    """None if the unit is neither a power nor an energy."""
    match = _find(unit or "")
    if match is None or match["money"]:
        return None
    return Amount(KILO[match["size"].lower()], is_energy=bool(match["hours"]))


def is_energy(unit: str | None) -> bool:
    found = amount(unit)
    return found is not None and found.is_energy
