"""The market documents of ENTSO-E's Transparency Platform."""

from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from flexgym.data.readers.limits import limit
from flexgym.data.readers.sheet import DIRECTION, DURATION
from flexgym.errors import InputError
from flexgym.support.arrays import Vector

UNITS = {"MAW": "MW", "MWH": "MWh", "KWT": "kW", "KWH": "kWh"}
LABELS = {
    "in": ("in_Domain.mRID", "inBiddingZone_Domain.mRID"),
    "out": ("out_Domain.mRID", "outBiddingZone_Domain.mRID"),
    "source": ("MktPSRType/psrType",),
    "contract": ("contract_MarketAgreement.type",),
    "category": (".//imbalance_Price.category",),
    "direction": ("flowDirection.direction",),
    "sequence": ("classificationSequence_AttributeInstanceComponent.position",),
}
# Of generation, the tag that names the zone tells whether a plant gives or takes.
ZONE_TAGS = {"inBiddingZone_Domain.mRID": "generation", "outBiddingZone_Domain.mRID": "consumption"}
DIRECTIONS = {"generation": 1, "consumption": -1, "A01": 1, "A02": -1}
SERIES_LABELS = ("direction", "sequence", "category", "contract", "source", "in", "out")


def read(root: Element) -> pd.DataFrame:
    parts = []
    count = 0
    for series in root.iter("TimeSeries"):
        tags = [one.tag for one in series.iterfind(".//Point/*")]
        price_tag = next((tag for tag in tags if tag.casefold().endswith("price.amount")), None)
        unit = _unit(series, priced=price_tag is not None)
        labels = _labels(series)
        for period in series.iter("Period"):
            resolution = period.findtext("resolution", "")
            starts = _starts(period, resolution, count)
            count += len(starts)
            values = _values(period, starts, price_tag or "quantity")
            frame = pd.DataFrame({"start": starts, "value": values})
            if series.findtext("curveType") == "A03":  # a point lasts until the next
                frame = frame.ffill()
            known = {
                DURATION: pd.Timedelta(resolution).total_seconds(),
                DIRECTION: DIRECTIONS.get(labels["direction"], np.nan),
            }
            parts.append(frame.assign(unit=unit, resolution=resolution, **labels, **known))
    if not parts:
        raise InputError(f"it holds no series. ENTSO-E says: {root.findtext('.//Reason/text', 'nothing')[:300]}")
    return pd.concat(parts, ignore_index=True)


def _unit(series: Element, priced: bool) -> str:
    if not priced:
        return UNITS.get(series.findtext("quantity_Measure_Unit.name", ""), "")
    energy = UNITS.get(series.findtext("price_Measure_Unit.name", ""), "")
    return f"{series.findtext('currency_Unit.name')}/{energy}"


def _labels(series: Element) -> dict[str, str]:
    labels = {}
    for key, tags in LABELS.items():
        texts = [series.findtext(tag) for tag in tags]
        labels[key] = next((text for text in texts if text), "")
    labels["sequence"] = f"no. {labels['sequence'] or 1}"
    for tag, direction in ZONE_TAGS.items():
        if series.find(tag) is not None and not labels["direction"]:
            labels["direction"] = direction
    return labels


def _starts(period: Element, resolution: str, earlier_rows: int) -> pd.DatetimeIndex:
    first = _time(period, "start")
    last = _time(period, "end")
    step = pd.Timedelta(resolution)
    if not resolution.startswith("PT") or not step:
        raise InputError(f"its resolution is {resolution!r}, which says nothing of the time of day")
    length = max((last - first) // step, 0)
    limit(rows=earlier_rows + length, cells=10 * (earlier_rows + length))
    return pd.date_range(first, periods=length, freq=step)


def _time(period: Element, end: str) -> pd.Timestamp:
    return pd.Timestamp(period.findtext(f"timeInterval/{end}", ""))


def _values(period: Element, starts: pd.DatetimeIndex, tag: str) -> Vector:
    values = np.full(len(starts), np.nan)
    for point in period.iter("Point"):
        position = int(point.findtext("position", ""))
        if not 1 <= position <= len(starts):
            raise InputError(
                f"the period from {_time(period, 'start')} has {len(starts)} steps, but a point at position {position}"
            )
        values[position - 1] = float(point.findtext(tag) or "nan")
    return values
