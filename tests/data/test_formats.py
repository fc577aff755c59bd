"""The special formats, and small files that would unpack into large ones."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import flexgym
from flexgym.data.readers.series import SeriesOptions, read_series

FAULTS = Path(__file__).parent / "faults"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "own").write_text(content if isinstance(content, str) else json.dumps(content))
        return read_series(tmp_path / "own", SeriesOptions(**options))

    return read


def entsoe(curve, *periods):
    series = "".join(
        f"<TimeSeries><currency_Unit.name>EUR</currency_Unit.name>"
        "<price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
        f"<curveType>{curve}</curveType><Period><timeInterval><start>2025-01-01T23:00Z</start><end>{end}</end>"
        f"</timeInterval><resolution>{resolution}</resolution>"
        + "".join(f"<Point><position>{at}</position><price.amount>{-at}</price.amount></Point>" for at in (1, 2, 4))
        + "</Period></TimeSeries>"
        for resolution, end in periods
    )
    return f'<?xml version="1.0"?><Publication_MarketDocument xmlns="urn:x">{series}</Publication_MarketDocument>'


def test_entsoe_repeats_the_points_that_it_omits(read):
    hourly, quarterly = ("PT60M", "2025-01-02T05:00Z"), ("PT15M", "2025-01-02T05:00Z")
    found = read(entsoe("A03", hourly))
    assert (found.values.tolist(), found.unit) == ([-1, -2, -2, -4, -4, -4], "EUR/MWh")
    assert found.summary()["first_utc"] == "2025-01-01T23:00:00Z"
    assert read(entsoe("A01", hourly)).summary()["missing_intervals"] == 1
    with pytest.raises(flexgym.InputError, match="--where resolution"):
        read(entsoe("A03", hourly, quarterly))
    assert len(read(entsoe("A03", hourly, quarterly), where={"resolution": "PT15M"}).values) == 24
    with pytest.raises(flexgym.InputError, match="past the limit"):
        read(entsoe("A03", ("PT1M", "2125-01-01T00:00Z")))


def test_green_button_follows_its_links_to_each_unit(read):
    def meter(name, unit, power, flow):
        readings = "".join(
            f"<IntervalReading><timePeriod><start>{1705363200 + 900 * step}</start></timePeriod>"
            f"<value>{flow}</value></IntervalReading>"
            for step in range(4)
        )
        facts = f"<uom>{unit}</uom><powerOfTenMultiplier>{power}</powerOfTenMultiplier>"
        facts += f"<flowDirection>{flow}</flowDirection>"
        blocks, kind = f"M/{name}/IntervalBlock", f"T/{name}"
        entries = [
            (f'<link rel="up" href="{blocks}"/>', f"<IntervalBlock>{readings}</IntervalBlock>"),
            (f'<link rel="related" href="{blocks}"/><link rel="related" href="{kind}"/>', "<MeterReading/>"),
            (f'<link rel="self" href="{kind}"/>', f"<ReadingType>{facts}</ReadingType>"),
        ]
        return "".join(f"<entry>{links}<content>{content}</content></entry>" for links, content in entries)

    feed = f'<feed xmlns="urn:x">{meter("in", 72, 3, 1)}{meter("out", 72, -1, 19)}{meter("gas", 169, 0, 1)}</feed>'
    with pytest.raises(flexgym.InputError, match=r"--where flow=VALUE \(one of delivered, received"):
        read(feed)
    assert [read(feed, where={"flow": flow}).values[0] for flow in ("delivered", "received")] == pytest.approx(
        [1000, 1.9]
    )
    for content, cause in (
        (feed[:-9], "cut short"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
        ("<a><b/></a>", "only Green"),
    ):
        with pytest.raises(flexgym.InputError, match=cause):
            read(content)


def test_nem12_keeps_the_markets_clock_and_its_channels_apart(read):
    days = [f"300,20240114,{f'{value},' * 96}{quality},,,\n" for value, quality in ((1, "V"), (2, "A"))]
    text = f"100,NEM12,1,A,B\n200,N1,E1B1,1,E1,N1,M,kWh,15,\n{days[0]}400,1,4,N,,\n"
    text += f"200,N1,E1B1,2,B1,N1,M,Wh,15,\n{days[1]}900"
    with pytest.raises(flexgym.InputError, match="--where"):
        read(text)
    found = read(text, where={"channel": "E1"}, timezone="Australia/Sydney").summary()
    assert (found["sum"], found["unit"], found["first_utc"]) == (92, "kWh", "2024-01-13T15:00:00Z")
    with pytest.raises(flexgym.InputError, match="line 3"):
        read(text.replace("kWh,15", "kWh,30"))


def test_a_typical_year_of_weather_is_put_in_one_year(read):
    lines = (FAULTS / "epw.epw").read_text().splitlines()
    found = read("\n".join(lines + [line.replace("1999,1,1,", "1987,1,2,") for line in lines[8:]]), column="Global")
    assert (len(found.values), found.summary()["gaps"]) == (48, 0)


TIMES = [f"2025-01-14T{hour:02}:00Z" for hour in range(6)]
RECORDS = [{"at": time, "power": {"kW": hour}} for hour, time in enumerate(TIMES)]


@pytest.mark.parametrize(
    "document",
    [
        {"latitude": 50.1, "hourly": {"time": TIMES, "kW": list(range(6))}},
        {"series": [[1736812800_000 + 3600_000 * hour, hour] for hour in range(6)]},
        {
            "links": [{"rel": "self"}],
            "data": [{"day": "a", "values": RECORDS[:3]}, {"day": "b", "values": RECORDS[3:]}],
        },
    ],
)
def test_json_in_other_shapes(read, document):
    found = read(document)
    assert (found.values.tolist(), found.summary()["first_utc"]) == (list(range(6)), "2025-01-14T00:00:00Z")
    with pytest.raises(flexgym.InputError, match="2 tables"):
        read({"today": RECORDS, "tomorrow": RECORDS})


@pytest.mark.parametrize(("place", "value", "cause"), [(6, 1, "encrypted"), (8, 9, "Deflate64")])
def test_archives_that_cannot_be_opened_say_why(tmp_path, place, value, cause):
    raw = bytearray((FAULTS / "monthly.zip").read_bytes())
    raw[place] = raw[raw.index(b"PK\x01\x02") + place + 2] = value
    (tmp_path / "own.zip").write_bytes(raw)
    with pytest.raises(flexgym.InputError, match=cause):
        read_series(tmp_path / "own.zip", SeriesOptions())


MEASURE = """
import os, resource, sys
os.environ |= {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
import flexgym
from flexgym.data.readers.series import SeriesOptions, read_series
for name in sys.argv[1:]:
    try:
        print(len(read_series(name, SeriesOptions(column="kW")).values))
    except flexgym.InputError as error:
        print("past the limit" in str(error))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="memory is counted differently elsewhere")
def test_small_files_do_not_get_round_the_limits(tmp_path):
    import pyarrow
    import pyarrow.parquet

    frame = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=40_000, freq="min", tz="UTC"), "kW": 1.0})
    (tmp_path / "a.csv").write_text("x" + "," * 1990 + "x\n" + frame.to_csv(index=False))
    long = pyarrow.DictionaryArray.from_arrays(np.zeros(len(frame), np.int32), ["x" * 60_000])
    table = pyarrow.table(frame).append_column("note", long)
    pyarrow.parquet.write_table(table, tmp_path / "b.parquet", store_schema=False)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "c.xlsx")
    with zipfile.ZipFile(tmp_path / "d.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'x' * 60_000}</t></si></sst>")
        archive.writestr("xl/worksheets/sheet1.xml", '<c r="A1" t="s"><v>0</v></c>' * 40_000)
    done = subprocess.run([sys.executable, "-c", MEASURE, *sorted(tmp_path.iterdir())], capture_output=True, text=True)
    assert done.stdout.split() == ["40000", "True", "True", "True"], done.stderr
