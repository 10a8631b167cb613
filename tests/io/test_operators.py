"""Settlement periods, zones by their abbreviation, and tables with several columns of times."""

import pandas as pd
import pytest

from skprob.io import TableError, TableWarning

pytestmark = pytest.mark.filterwarnings("error::skprob.io.TableWarning")

HOUR, HALF = pd.Timedelta("1h"), pd.Timedelta("30min")
ISO = "%Y-%m-%dT%H:%M:%S"


def days(first, zone, step):
    last = pd.Timestamp(first) + pd.Timedelta("3D")
    return pd.date_range(first, last, freq=step, tz=zone, inclusive="left")


def csv(columns):
    table = pd.DataFrame(columns)
    return table.assign(p=table.index + 0.5).to_csv(index=False)


def british(first):
    starts = days(first, "Europe/London", HALF)
    date, period = starts.strftime("%Y-%m-%d"), (starts - starts.normalize()) // HALF + 1
    utc = starts.tz_convert("UTC")
    ends = utc + HALF
    embedded = {"DATE_GMT": ends.strftime("%Y-%m-%dT00:00:00"), "TIME_GMT": ends.strftime("%H:%M")}
    embedded |= {"SETTLEMENT_DATE": date + "T00:00:00", "SETTLEMENT_PERIOD": period}
    elexon = {"settlementDate": date, "settlementPeriod": period}
    return starts, [
        elexon,
        elexon | {"halfHourEndTime": ends.strftime(ISO)},
        elexon | {"publishTime": "2024-01-01T05:00:00Z", "startTime": utc.strftime(ISO + "Z")},
        {"Date": date, "SP": period},
        {"Datetime_GMT": utc.strftime(ISO), "Date": date, "Settlement_period": period},
        embedded,
        embedded | {name: embedded[name] + ".000Z" for name in ("DATE_GMT", "SETTLEMENT_DATE")},
    ]


@pytest.mark.parametrize("zone", ["UTC", "Europe/London", "Europe/Berlin"])
@pytest.mark.parametrize("first", ["2024-03-30", "2024-07-10", "2024-10-26"])
def test_british_periods_count_from_midnight_in_london(read, first, zone):
    starts, layouts = british(first)
    for columns in layouts:
        table = read(csv(columns), timezone=zone)
        assert list(table.index) == list(starts), list(columns)
        assert str(table.index.tz) == zone
        if "halfHourEndTime" in table:
            assert list(table["halfHourEndTime"]) == list(starts + HALF)


def test_periods_of_other_markets(read):
    starts = days("2024-03-30", "UTC", HALF)
    date, period = starts.strftime("%Y-%m-%d"), (starts - starts.normalize()) // HALF + 1
    content = csv({"Date": date, "Settlement period": period})
    assert read(content, timezone="Asia/Tokyo").index[0].isoformat() == "2024-03-30T00:00:00+09:00"
    with pytest.warns(TableWarning, match="do not fit the days of Europe/London"):
        assert list(read(content, timezone="UTC").index) == list(starts)
    with pytest.warns(TableWarning, match="midnight in UTC"):
        read(content.replace("Settlement", "Trading"), timezone="UTC")


@pytest.mark.parametrize("first", ["2019-01-15", "2019-03-30", "2019-07-15", "2019-10-26"])
@pytest.mark.parametrize(("name", "zone"), [("CET", "Europe/Oslo"), ("EET", "Europe/Helsinki")])
def test_entsoe_means_summer_time_too(read, first, name, zone):
    starts = days(first, zone, HOUR)
    clock = starts.tz_localize(None)
    periods = clock.strftime("%d.%m.%Y %H:%M - ") + (clock + HOUR).strftime("%d.%m.%Y %H:%M")
    for columns in {f"MTU ({name})": periods}, {"MTU": periods + f" ({name})"}:
        for asked in None, "UTC", zone:
            assert list(read(csv(columns), timezone=asked).index) == list(starts)


@pytest.mark.parametrize("header", ["Time (CET)", "time_cet", "TimeCET", "# Time zone: CET\ntime"])
def test_a_logger_in_cet_may_keep_winter_time(read, header):
    content = f"{header},p\n2024-07-15 12:00,1\n"
    with pytest.warns(TableWarning, match=r"with summer time.*UTC\+01:00"):
        assert read(content, timezone="UTC").index[0].hour == 10
    assert read(content, timezone="Europe/Berlin").index[0] == pd.Timestamp("2024-07-15 10:00Z")
    assert read(content, timezone="UTC+01:00").index[0] == pd.Timestamp("2024-07-15 11:00Z")
    assert read(content.replace("-07-", "-01-"), timezone="UTC").index[0].hour == 11


def test_cet_after_a_single_time(read):
    with pytest.warns(TableWarning, match="says CET in summer too"):
        assert read("time,p\n2024-07-15 12:00 CET,1").index[0].hour == 11
    both = read("time,p\n2024-01-15 12:00 CET,1\n2024-07-15 12:00 CEST,1")
    assert list(both.index.hour) == [11, 10]
    assert read("time,p\n2024-07-15 12:00 (CET/CEST),1", timezone="UTC").index[0].hour == 10


@pytest.mark.parametrize("quote", ['"', ""])
def test_a_bar_in_an_area_is_no_separator(read, quote):
    rows = [["MTU (UTC)", "Area", "Type", "MW"]]
    rows += [
        [f"15/01/2025 0{h}:00 - 15/01/2025 0{h + 1}:00", "BZN|SE3", "Wind", "n/e"] for h in (1, 2)
    ]
    table = read("\n".join(",".join(quote + cell + quote for cell in row) for row in rows))
    assert list(table["Area"]) == ["BZN|SE3"] * 2


@pytest.mark.parametrize(
    "date",
    ["23. 4. 2020", "23. 04. 2020.", "23.4.2020.", "2020. 04. 23.", "23 / 04 / 2020", "2020 04 23"],
)
def test_dates_with_spaces(read, date):
    for content in f"t;p\n{date} 13:00;1,5", f"date;time;p\n{date};13:00;1,5":
        assert read(content)["p"].to_dict() == {pd.Timestamp("2020-04-23 13:00"): 1.5}


HOURS = pd.date_range("2024-02-13", periods=24, freq="h")
WRITTEN = HOURS + pd.Timedelta("50min 7s")


@pytest.mark.parametrize(
    "columns",
    [
        {"HourUTC": HOURS, "HourDK": HOURS + HOUR, "TimestampUTC": WRITTEN, "TimestampDK": WRITTEN},
        {"Timestamp": WRITTEN, "Minutes5UTC": HOURS, "Minutes5DK": HOURS + HOUR},
        {"timestamp": HOURS[0], "period": HOURS},
        {"timestamp": HOURS - 24 * HOUR, "delivery_start": HOURS},
        {"created_at": WRITTEN, "when": HOURS},
        {"local_time": HOURS + HOUR, "utc_time": HOURS},
        {"time": HOURS, "updated": WRITTEN, "last service": HOURS[0]},
        {
            "Publish date": "2024-02-12",
            "Publish time": "09:00",
            "Date": "2024-02-13",
            "Hour": range(24),
        },
    ],
)
def test_the_time_for_which_a_row_is(read, columns):
    assert list(read(csv(columns)).index.tz_localize(None)) == list(HOURS)


def test_a_doubtful_timestamp_is_asked_about(read):
    with pytest.raises(TableError, match="time='slot' or time='timestamp'"):
        read(csv({"timestamp": WRITTEN, "slot": HOURS}))


@pytest.mark.parametrize("never", ["9999-12-31 23:59", "31.12.9999 00:00", "2999-01-01"])
def test_a_date_that_stands_for_never(read, never):
    content = f"start,end,p\n2024-05-13 00:00,{never},1\n"
    assert read(content, timezone="Europe/Berlin")["end"].isna().all()
    content += "2024-05-14 00:00,2024-05-15 00:00,2\n"
    assert list(read(content)["end"]) == [pd.NaT, pd.Timestamp("2024-05-15")]
    with pytest.warns(TableWarning, match="1 such row.* left out"):
        assert list(read(content, time="end")["p"]) == [2]


def test_settlement_periods_show_the_clock_of_a_time_beside_them(read):
    starts, (periods, *_) = british("2024-07-10")
    in_utc = csv({"startTime": starts.tz_convert(None)} | periods)
    local = csv({"startTime": starts.tz_localize(None)} | periods)
    for content, zone in [(in_utc, "UTC"), (in_utc, "Europe/London"), (local, "Europe/London")]:
        assert list(read(content, timezone=zone).index) == list(starts)
    with pytest.warns(TableWarning, match="British summer time"):
        read(local, timezone="UTC")
    plain = csv(
        {"Settlement Day": periods["settlementDate"], "Period": periods["settlementPeriod"]}
    )
    assert list(read(plain, timezone="UTC").index) == list(starts)


def test_a_markets_cet_has_summer_time(read):
    table = read("Delivery Start (CET);p\n15.07.2024 00:00:00;5,5", timezone="UTC")
    assert table.index[0] == pd.Timestamp("2024-07-14 22:00Z")


def test_a_forecast_time_after_the_timestamp_is_no_time_of_issue(read):
    with pytest.raises(TableError, match="time='forecast_time' or time='timestamp'"):
        read(csv({"timestamp": HOURS - 24 * HOUR, "forecast_time": HOURS}))
    assert list(read(csv({"timestamp": HOURS, "forecast_time": HOURS - HOUR})).index) == list(HOURS)
