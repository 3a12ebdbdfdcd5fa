"""Tables that invite a wrong guess, and the options that settle them."""

import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from spmpc import InputError
from spmpc.cli import main
from spmpc.data import GapWarning, read_series

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::DeprecationWarning")


@pytest.fixture
def read(tmp_path):
    """Reads a list of lines, or lines that " / " separates."""

    def read(lines, *columns, **options):
        lines = lines.split(" / ") if isinstance(lines, str) else lines
        (tmp_path / "s.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return read_series(tmp_path / "s.csv", *columns, **options)

    return read


def numbered(stamps, header="time"):
    return [f"{header},v", *(f"{stamp},{n}" for n, stamp in enumerate(stamps))]


def hourly(*cells, header="v"):
    return [f"time,{header}", *(f"2024-05-14 {n:02}:00,{cell}" for n, cell in enumerate(cells))]


def assert_numbered(found, stamps):
    assert str(found.index[0]) == str(stamps[0])
    assert np.array_equal(found.index.values, stamps.values)
    assert found["v"].tolist() == list(range(len(stamps)))


def workbook(path, rows, epoch=None):
    book = pytest.importorskip("openpyxl").Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    book.save(path / "s.xlsx")
    return path / "s.xlsx"


@pytest.mark.parametrize("offsets", [True, False])
def test_a_calendar_year_with_clock_changes_keeps_its_dates(offsets, read):
    stamps = pd.date_range("2023", "2023-12-31 23:30", freq="30min", tz="Europe/London")
    cells = (stamps if offsets else stamps.tz_localize(None)).astype(str)
    assert_numbered(read(numbered(cells), timezone="Europe/London"), stamps)


def test_months_from_different_years_are_still_a_typical_year(read):
    days = pd.date_range("2001", "2001-12-31")
    assert_numbered(read(numbered(f"{2015 - d.month % 5}-{d:%m-%d}" for d in days)), days)


@pytest.mark.parametrize("days", [1, 9, 70])
@pytest.mark.parametrize("spelling", ["%y/%m/%d %H:%M:%S", "%y.%m.%d %H:%M", "%y-%m-%d,%H:%M"])
def test_a_short_year_that_may_come_first_is_asked_about(days, spelling, read):
    stamps = pd.date_range("2023-06-15 11:00", periods=4 * days - 1, freq="6h")
    lines = numbered(stamps.strftime(spelling), "date,time" if "," in spelling else "time")
    with pytest.raises(InputError, match=r"year first.*--time-format"):
        read(lines)
    assert_numbered(read(lines, time_format=spelling.replace(",", " ")), stamps)


def test_a_short_year_that_comes_last_is_still_read(read):
    stamps = pd.date_range("2023-06-15 11:00", periods=9, freq="6h")
    lines = numbered(stamps.strftime("%d/%m/%y %H:%M"))
    assert_numbered(read(lines), stamps)
    assert_numbered(read(lines[:3], dayfirst=True), stamps[:2])
    with pytest.warns(UserWarning, match="year first or last, and is read with it last"):
        assert_numbered(read(lines[:3]), stamps[:2])


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Time (s)", "s"),
        ("time_s", "s"),
        ("second_of_day", "s"),
        ("Elapsed [min]", "min"),
        ("timeMs", "ms"),
        ("Day", "D"),
        ("hour of year", "h"),
    ],
)
def test_a_count_is_in_the_unit_that_its_name_states(header, unit, read):
    lines = numbered([0, 900, 1800], header)
    assert read(lines, start="2024-01-01").index.freq == pd.Timedelta(900, unit)
    assert read(lines, start="2024-01-01", unit="1 h").index.freq == pd.Timedelta(900, "h")


def test_a_count_with_its_unit_elsewhere_or_nowhere(read):
    for lines in ("time,v / s,kW / 0,1 / 900,2", "time,v / 0 min,1 / 15 min,2"):
        assert read(lines, start="2024-01-01").index.freq == pd.Timedelta("15min")
    assert read(numbered([0, 1], "time of day"), start="2024-01-01").index.freq == "h"
    with pytest.warns(UserWarning, match="taken to count hours.*--unit"):
        read(numbered([0, 900]), start="2024-01-01")


@pytest.mark.parametrize("cells", [["+0056,1", "-0011,1"], ["10132,1", "10128,1"]])
def test_a_value_with_a_quality_code_is_warned_of(cells, read):
    lines = hourly(*(f'"{cell}"' for cell in cells))
    with pytest.warns(UserWarning, match="quality code.*strip=',1'"):
        read(lines)
    assert read(lines, strip=",1")["v"].tolist() == [int(cell[:-2]) for cell in cells]
    assert read(lines, decimal=",")["v"].iloc[0] == float(cells[0].replace(",", "."))


def test_quoted_decimal_commas_are_not_taken_for_codes(read):
    assert read(hourly('"101,3"', '"100,8"'))["v"].tolist() == [101.3, 100.8]
    assert read(hourly("1.234.567", "2.000.000"))["v"].tolist() == [1234567, 2e6]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("header", "spelling", "options"),
    [
        ("time", "%m/%d  %H:%M:%S", {}),
        ("time", "%d.%m. %Hh%M", {"time_format": "%d.%m. %Hh%M"}),
        ("month,day,hour", "%m,%d,%H", {}),
        ("time", "%Y-%m-%d %H:%M", {}),
    ],
)
def test_a_given_year_runs_on_past_new_year(order, header, spelling, options, read):
    stamps = pd.date_range("2017-07-01", "2018-06-30")
    top, *lines = numbered((stamps - pd.DateOffset(years=4)).strftime(spelling), header)
    assert_numbered(read([top, *lines[::order]], year=2017, **options), stamps)


def test_a_night_with_no_year_runs_on(read):
    found = read(numbered(["12/31 23:00", "01/01 00:00"]), year=2017)
    assert_numbered(found, pd.date_range("2017-12-31 23:00", periods=2, freq="h"))


def test_days_with_no_year_that_go_back_in_summer_are_warned_of(read):
    lines = numbered(["07/20 00:00", "07/21 00:00", "07/22 00:00", "03/01 00:00"])
    with pytest.warns(GapWarning), pytest.warns(UserWarning, match="all are put into one year"):
        read(lines, year=2017)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Status", "{ok}", "{null}"),
        ("Quality", "Good", "Comm Lost"),
        ("temp_flag", "", "fault"),
        ("QC", "A", "E"),
    ],
)
def test_a_status_is_warned_of_or_makes_its_row_missing(name, good, bad, read):
    lines = hourly(f"{good},20.5", f"{bad},0.0", f"{good},21", header=f"{name},v")
    with pytest.warns(UserWarning, match=f"line 3: '{name.lower()}' says '{bad}'.*--status"):
        read(lines)
    with pytest.warns(GapWarning):
        assert read(lines, status={name: good})["v"].fillna(-1).tolist() == [20.5, -1, 21]
    assert read(lines, status={name: [good, bad]})["v"].tolist() == [20.5, 0, 21]


def test_a_status_of_numbers_and_one_that_is_no_doubt(read):
    with pytest.warns(GapWarning):
        found = read(hourly("192,1", "0,broken", "192,3", header="q,v"), status={"q": 192})
    assert found.fillna(-1).to_dict("list") == {"v": [1, -1, 3]}
    assert read(hourly("heating,1", "idle,0", header="status,v"))["v"].tolist() == [1, 0]
    with pytest.raises(InputError, match="no row has status 'ok'; it takes the values A, E"):
        read(hourly("A,1", "E,0", header="status,v"), status={"status": "ok"})


@pytest.mark.parametrize("title", ["Radiation database:\tPVGIS-SARAH3 / ", ""])
def test_pvgis_stamps_are_in_utc(title, read):
    lines = f"{title}time,G(i),T2m / 20200601:1010,700.0,18.1 / 20200601:1110,800.0,19.2"
    assert read(lines, timezone="Europe/Rome").index[0] == pd.Timestamp("2020-06-01 10:10Z")
    own = read(["# Sun from PVGIS", *hourly(1, 2)], timezone="Europe/Rome")
    assert own.index[0] == pd.Timestamp("2024-05-14 00:00+02:00")


@pytest.mark.parametrize(("epoch", "day"), [(None, 45292), (dt.datetime(1904, 1, 1), 43830)])
def test_day_numbers_count_from_the_workbooks_own_epoch(epoch, day, tmp_path):
    path = workbook(tmp_path, [["date", "v"], [day, 0], [day + 0.25, 1]], epoch)
    assert_numbered(read_series(path), pd.date_range("2024", periods=2, freq="6h"))
    rows = [["date", "time", "v"], [day, dt.time(0), 0], [day, dt.time(6), 1]]
    found = read_series(workbook(tmp_path, rows, epoch))
    assert_numbered(found, pd.date_range("2024", periods=2, freq="6h"))


def test_the_index_of_a_saved_frame_is_no_column(tmp_path):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"time": pd.date_range("2024", periods=3), "v": range(3)}, [2, 3, 7])
    frame.to_parquet(tmp_path / "filtered.parquet")
    frame.set_index("time").rename_axis(None).to_parquet(tmp_path / "stamped.parquet")
    frame.rename_axis("Unnamed: 0").to_csv(tmp_path / "twice.csv")
    for path in tmp_path.iterdir():
        assert read_series(path).to_dict("list") == {"v": [0, 1, 2]}


@pytest.mark.parametrize("day", ["2024-03-10", "2024-11-03"])
@pytest.mark.parametrize(("name", "step"), [("Hour Ending", "1h"), ("Time", "15min")])
def test_ends_by_the_clock_that_ran_during_each_interval(day, name, step, read):
    last = pd.Timestamp(day) + pd.Timedelta(days=1)
    starts = pd.date_range(day, last, freq=step, tz="America/Chicago", inclusive="left")
    ends = (starts.tz_localize(None) + pd.Timedelta(step)).strftime("%H:%M")
    lines = numbered((f"{day},{end.replace('00:00', '24:00')}" for end in ends), f"Date,{name}")
    assert_numbered(read(lines, timezone="America/Chicago"), starts)
    instants = (starts + pd.Timedelta(step)).strftime("%Y-%m-%d %H:%M")
    assert_numbered(read(numbered(instants), timezone="America/Chicago", stamps="end"), starts)


@pytest.mark.parametrize("epoch", [None, dt.datetime(1904, 1, 1)])
@pytest.mark.parametrize("as_duration", [True, False])
def test_24_00_in_a_workbook(epoch, as_duration, tmp_path):
    clocks = [dt.timedelta(hours=hour) for hour in (22, 23, 24)]
    if not as_duration:
        clocks = [dt.time(22), dt.time(23), dt.datetime(*(1904, 1, 2) if epoch else (1900, 1, 1))]
    rows = [[dt.date(2024, 5, 14), clock, n] for n, clock in enumerate(clocks)]
    found = read_series(workbook(tmp_path, [["Date", "Hour Ending", "v"], *rows], epoch))
    assert_numbered(found, pd.date_range("2024-05-14 21:00", periods=3, freq="h"))


@pytest.mark.parametrize("event", ["2024-05-13 23:47", "2024-05-14 01:30", "2024-05-14 02:00"])
def test_an_event_with_no_reading_is_left_out(event, read):
    rows = sorted([f"{event},,Logged", *hourly("0,", "1,", "2,")[1:]])
    found = read(["#,time,v,event", *(f"{n},{row}" for n, row in enumerate(rows))])
    assert_numbered(found, pd.date_range("2024-05-14", periods=3, freq="h"))
    assert found.attrs["reading"]["lines_skipped"] == [rows.index(f"{event},,Logged") + 2]


def test_an_empty_row_on_the_step_is_still_a_gap(read):
    with pytest.warns(GapWarning):
        assert read(hourly(5, "", 7, "", 4))["v"].fillna(0).tolist() == [5, 0, 7, 0, 4]


@pytest.mark.parametrize("under", ["#", "# ", "#,,", "# --- data ---", "# / # a, b"])
def test_a_header_among_comments(under, read):
    lines = f"# TG = mean, 0.1 C / # STN,YYYYMMDD,TG / {under} / 999,20230314,61 / 999,20230315,48"
    for options in ({}, {"comment": "#"}):
        found = read(lines, **options)
        assert found.to_dict("list") == {"stn": [999, 999], "tg": [61, 48]}
        assert found.index[0] == pd.Timestamp("2023-03-14")


@pytest.mark.parametrize("mark", ["%", "//", ";", "#"])
def test_comment_lines_are_left_out_wherever_they_are(mark, read):
    top, *rows = hourly(0, 1)
    lines = [f"{mark} Time zone: UTC", top, f"{mark} a,b", rows[0], f'{mark} 5,"open', rows[1]]
    found = read([*lines, f"{mark}2024-05-14 02:00,9"], comment=mark)
    assert_numbered(found, pd.date_range("2024-05-14", periods=2, freq="h", tz="UTC"))
    assert found.attrs["reading"]["lines_skipped"] == [1, 3, 5, 7]


@pytest.mark.parametrize(
    ("spelling", "unit"),
    [("{} °C", "°C"), ("${}", "$"), ("{}%", "%"), ("{}\xa0€", "€"), ("{} W/m2", "W/m2")],
)
def test_a_unit_in_every_cell_is_taken_off(spelling, unit, read):
    found = read(hourly(*map(spelling.format, [20.5, -0.12])))
    assert (found["v"].tolist(), found.attrs["reading"]["units"]) == ([20.5, -0.12], {"v": unit})


@pytest.mark.parametrize("cells", [("5 W", "6 kW"), ("5 kW", "6"), ("5k", "6k"), ("$5", "€6")])
def test_units_that_differ_or_multiply_are_refused(cells, read):
    with pytest.raises(InputError, match="--strip"):
        read(hourly(*cells))
    assert read(hourly(*cells), strip=["W", "kW", "k", "$", "€"])["v"].tolist() == [5, 6]


def test_the_same_instants_in_two_zones_are_no_other_times(read):
    stamps = pd.date_range("2024-10-27", periods=4, freq="h", tz="UTC")
    local = stamps.tz_convert("Europe/Berlin")
    for other in (local, local.tz_localize(None)):
        assert_numbered(read(numbered(map("{},{}".format, stamps, other), "a,b")), stamps)
    with pytest.warns(UserWarning, match="'b' has others"):
        read(numbered(map("{},{}".format, stamps, local + pd.Timedelta("1h")), "a,b"))


@pytest.mark.parametrize(
    "spelling", ["%y%m%d%H", "%Y-%j %H:%M", "%H:%M %d.%m.%Y", "%b %d %H:%M:%S %z %Y"]
)
def test_a_time_format_reads_what_is_refused_without_it(spelling, read):
    stamps = pd.date_range("2024-02-28 23:00", periods=3, freq="h", tz="+01:00")
    lines = numbered(stamps.strftime(spelling), "when")
    with pytest.raises(InputError, match="--time-format"):
        read(lines)
    assert_numbered(read(lines, time_format=spelling, timezone="+01:00"), stamps)


def test_a_time_format_of_digits_in_two_columns(read):
    lines = "id,date,clock,v / 101112,230615,2300,0 / 101112,230615,2400,1"
    found = read(lines, "v", time="date", time_format="%y%m%d %H%M")
    assert_numbered(found, pd.date_range("2023-06-15 23:00", periods=2, freq="h"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time_format": "yyyy-mm-dd"}, "time_format must be like"),
        ({"time_format": "%Y %Q"}, "time_format must be like"),
        ({"time_format": "%d.%m.%Y"}, "a time like '%d.%m.%Y'"),
        ({"status": "v"}, "'status' should be"),
        ({"comment": ""}, "'comment'"),
        ({"decimal": ";"}, "'decimal' should be"),
    ],
)
def test_a_bad_option_is_named(options, words, read):
    with pytest.raises(InputError, match=words):
        read(hourly(1, 2), **options)


def test_the_options_on_the_command_line(tmp_path):
    stamps = pd.date_range("2023-06-15", periods=192, freq="h").strftime("%y/%m/%d %H:%M")
    values = np.random.default_rng(0).normal(size=192).round(2)
    rows = [f"{stamp},{value}*,A" for stamp, value in zip(stamps, values, strict=True)]
    rows[50:51] = ["% serviced", f"{stamps[50]},0,F"]
    (path := tmp_path / "log.csv").write_text("\n".join(["time,v,q", *rows]))
    flags = ["--time-format", "%y/%m/%d %H:%M", "--comment", "%", "--strip", "*", "--status", "q=A"]
    with warnings.catch_warnings(action="default"):
        done = CliRunner().invoke(main, ["fit", str(path), "--law", "bounded", *flags])
    assert done.exit_code == 0
    assert "192 rows; lines skipped: 52; units in the cells: * under v" in done.output
    assert "1 step from 2023-06-17 02:00" in done.output


def test_a_unit_after_a_slash(read):
    assert read("time/s,v / 0,1 / 30,2 / 60,3", start="2024-01-01").index.freq == pd.Timedelta(
        "30s"
    )
