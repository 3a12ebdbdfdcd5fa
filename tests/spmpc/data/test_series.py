"""Series as people save them, and the published files."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from problems import DATA, needs_data
from shapes import rngs

from spmpc import InputError
from spmpc.data import GapWarning, gaps, read_series, resample

TIMES = pd.date_range("2024-02-28 23:00", periods=4, freq="h")  # into a leap day
VALUES = [1.5, -0.25, 1200.0, 0.0]


def table(spelling="%Y-%m-%d %H:%M", mark=",", decimal=".", header="Time{}Temp (°C)", order=1):
    rows = [
        f"{t:{spelling}}{mark}{str(v).replace('.', decimal)}"
        for t, v in zip(TIMES, VALUES, strict=True)
    ]
    return "\n".join([header.format(mark, mark), *rows[::order], ""])


@pytest.fixture
def read(tmp_path):
    def read(content, *columns, **options):
        (tmp_path / "s.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read_series(tmp_path / "s.csv", *columns, **options)

    return read


FORMS = {
    "plain": table(),
    "byte-order mark": table().encode("utf-8-sig"),
    "utf-16": table(mark="\t").encode("utf-16"),
    "windows-1252": table().encode("cp1252"),
    "crlf": table().replace("\n", "\r\n"),
    "semicolons and decimal commas": table(mark=";", decimal=","),
    "thousands": table(mark=";", decimal=",").replace("1200", "1.200"),
    "quoted decimal commas": table(mark=';"', decimal=",", header='Time;"Temp (°C)')
    .replace("\n", '"\n')
    .replace(";", ","),
    "title and footer": "Export of 2024-03-01, site 7\n\n" + table() + "\nSource: a meter\n",
    "a row of units": table(header="Time{}Temp (°C)\n-,°C"),
    "empty rows": table().replace("\n", "\n,\n\n"),
    "other case": table(header="TIME{} TEMP (°c) "),
    "newest first": table(order=-1),
    "day first": table("%d.%m.%Y %H:%M:%S"),
    "month first": table("%m/%d/%y %I:%M %p"),
    "month names": table("%d-%b-%Y %H:%M"),
    "long names": table("%A %B %d %Y %H:%M"),
    "compact": table("%Y%m%dT%H%M"),
    "date and time apart": table("%Y-%m-%d,%H:%M", header="Date{}Time{}Temp (°C)"),
    "midnight as 24:00": table().replace("2024-02-29 00:00", "2024-02-28 24:00"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_series(form, read):
    expected = pd.DataFrame({"temp (°c)": VALUES}, TIMES)
    for found in (read(FORMS[form]), read(FORMS[form], "Temp")):
        assert found.to_dict() == expected.to_dict()


@pytest.mark.parametrize(
    ("content", "words", "option", "first"),
    [
        (
            "t,v\n01/02/2024 00:00,1\n01/02/2024 01:00,2",
            "--day-first",
            {"dayfirst": True},
            ("2024-02-01", 1),
        ),
        (
            "t;v\n2024-01-01;1,234\n2024-01-02;2,500",
            "--decimal",
            {"decimal": "."},
            ("2024-01-01", 1234),
        ),
        (
            "t,area,v\n2024-01-01,A,1\n2024-01-01,B,2\n2024-01-02,A,3\n2024-01-02,B,4",
            r"area \(A, B\).*--where",
            {"where": {"Area": "b"}},
            ("2024-01-01", 2),
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, words, option, first, read):
    with pytest.raises(InputError, match=words):
        read(content)
    found = read(content, **option)
    assert (found.index[0], found.iloc[0, 0]) == (pd.Timestamp(first[0]), first[1])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_the_clocks_change(day, order, read):
    stamps = pd.date_range(day, periods=6, freq="h", tz="Europe/Copenhagen")
    for spelling in ("%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M%z"):
        rows = [f"{stamp:{spelling}},{value}" for value, stamp in enumerate(stamps)]
        found = read("\n".join(["t,v", *rows[::order]]), timezone="Europe/Copenhagen")
        assert found["v"].to_dict() == dict(zip(stamps, range(6), strict=True))


@pytest.mark.parametrize(
    ("header", "hour"), [("t (UTC+1),v", 11), ('"t, GMT-05:00",v', 17), ("t_utc,v", 12)]
)
def test_a_zone_in_the_header(header, hour, read):
    found = read(f"{header}\n2024-01-01 12:00,1\n2024-01-01 13:00,2", timezone="UTC")
    assert found.index[0].hour == hour


def test_a_clock_change_does_not_move_the_days_silently():
    series = pd.Series(1.0, pd.date_range("2024-03-29", periods=99, freq="h", tz="CET"))
    assert len(resample(series, "15 min")) == 396
    with pytest.raises(InputError, match="clocks change"):
        resample(series, "1 day")


def test_gaps_are_reported_and_left_open(read):
    with pytest.warns(GapWarning, match="2 steps in 1 gap"):
        found = read("t,v\n2024-01-01,1\n2024-01-02,2\n2024-01-03,n/a\n2024-01-05,5\n2024-01-06,6")
    assert gaps(found) == [(pd.Timestamp("2024-01-03"), 2)]
    assert resample(found, "2 days")["v"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "needs a header"),
        ("t,a,b\n2024-01-01,1,5 kW\n2024-01-02,2,6 W", "'5 kW' under 'b'.*--strip"),
        (table().replace("-0.25", "oops"), "line 3: 'oops'"),
        (table().replace("2024-02-29 01:00", "2024-02-30 01:00"), "line 4"),
        (table().replace("29 01:00", "29 00:00"), "comes twice.*--timezone"),
        (table().replace("-0.25", "-0,25"), "line 3 has 3 cells"),
        (table() + "2024-02-29 03:00,1\n2024-02-29 03:20,1", "off the series' step"),
        ("t,v\n1800-01-01 00:00:00,1\n1800-01-01 00:00:01,1\n2200-01-01,1", "limit"),
    ],
)
def test_a_bad_file_is_named_by_its_cause(content, words, read):
    with pytest.raises(InputError, match=words):
        read(content)


@given(rngs)
def test_resampling_keeps_the_energy_of_every_stretch(rng):
    old, new = rng.choice([1, 2, 3, 5, 12], 2)
    series = pd.Series(
        rng.normal(size=60 // old), pd.date_range("2024", periods=60 // old, freq=f"{old}min")
    )
    by_minute = np.repeat(series.to_numpy(), old).reshape(-1, new)
    assert resample(series, 60 * new)[0].to_numpy() == pytest.approx(by_minute.mean(axis=1))
    assert resample(series, f"{new} min", totals=True)[0].sum() == pytest.approx(series.sum())


def test_the_tmy3_year_that_pvlib_ships():
    import pvlib

    path = f"{pvlib.__path__[0]}/data/723170TYA.CSV"
    ours, theirs = read_series(path), pvlib.iotools.read_tmy3(path)[0]
    assert ours["temp_air"].tolist() == theirs["temp_air"].tolist()
    assert str(ours.index[0]) == "2001-01-01 00:00:00-05:00"
    with pytest.warns(GapWarning, match="24 steps from 2024-02-29"):
        read_series(path, year=2024)


def test_a_file_that_counts_time_instead_of_dating_it(tmp_path):
    (path := tmp_path / "load.csv").write_text("kW;second\n1,5;0\n2;2\n3;4\n")
    frame = read_series(path, start="2020-07-16 08:00", unit="1 s", timezone="+01:00")
    assert frame.to_dict("list") == {"kw": [1.5, 2, 3]}
    assert frame.index[-1] == pd.Timestamp("2020-07-16 07:00:04Z")
    with pytest.raises(ValueError, match=r"start: .*'soon' is not a date"):
        read_series(path, start="soon")


@needs_data
@pytest.mark.slow
def test_the_published_files_agree_with_their_other_copies():
    raw = DATA / "raw"
    epw, csv = (read_series(raw / f"tmy_45.000_8.000_2005_2023.{kind}") for kind in ("epw", "csv"))
    assert epw.index.equals(csv.index)
    assert (epw["temp_air"] - csv["t2m"]).abs().max() == 0
    assert read_series(raw / "703165TY.csv", "temp_air").iloc[[0, -1], 0].tolist() == [4, -6]
    with pytest.raises(InputError, match="DK1, DK2"):
        read_series(raw / "Elspotprices.csv")
    prices = read_series(raw / "Elspotprices.csv", "SpotPriceEUR", where={"PriceArea": "DK1"})
    difference = prices.iloc[:, 0] - read_series(DATA / "price_dk1_2024.csv")["price_eur_mwh"]
    assert (difference.abs() < 0.006).all()
    with warnings.catch_warnings(action="ignore", category=GapWarning):
        weather = read_series(raw / "open-meteo-56.13N10.19E27m_all.csv", "temperature_2m")
    tidy = read_series(DATA / "weather_aarhus_2024.csv")["temp_c"]
    assert weather.iloc[:, 0].tz_convert("UTC")[tidy.index].tolist() == tidy.tolist()
