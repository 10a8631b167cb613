"""Price files in the layouts of ENTSO-E and Elexon. The prices in them are made up."""

import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skprob.io import TableError, TableWarning, read_prices

pytestmark = pytest.mark.filterwarnings("error")
DAYS = ["2024-01-02", "2024-03-31", "2024-10-27"]


def market_day(day, step, zone="Europe/Berlin"):
    ends = [(pd.Timestamp(day) + pd.Timedelta(days=n)).tz_localize(zone) for n in (0, 1)]
    return pd.date_range(*ends, freq=step, inclusive="left")


def old_periods(times):
    starts = times.tz_localize(None)
    return [f"{t:%d.%m.%Y %H:%M} - {t + (times[1] - times[0]):%d.%m.%Y %H:%M}" for t in starts]


def new_periods(times):
    def spell(time):
        is_twice = pd.isna(time.tz_localize(None).tz_localize(time.tz, ambiguous="NaT"))
        return f"{time:%d/%m/%Y %H:%M:%S}" + f" ({time:%Z})" * is_twice

    return [f"{spell(t)} - {spell(t + (times[1] - times[0]))}" for t in times]


def old_day_ahead(times, first=0.0, area="DE-LU", currency="EUR"):
    columns = {"MTU (CET/CEST)": old_periods(times)}
    columns[f"Day-ahead Price [{currency}/MWh]"] = first + np.arange(len(times))
    return pd.DataFrame(columns | {"Currency": currency, f"BZN|{area}": ""})


@pytest.fixture
def save(tmp_path):
    def save(table, name="prices.csv", **options):
        table.to_csv(tmp_path / name, index=False, **options)
        return tmp_path / name

    return save


@pytest.mark.parametrize("day", DAYS)
def test_hourly_day_ahead_joins_quarter_hours_of_imbalance(save, tmp_path, day):
    hours, quarters = market_day(day, "h"), market_day(day, "15min")
    save(old_day_ahead(hours, area="NL"), "a.csv", quoting=1)
    imbalance = {
        "Imbalance settlement period (CET/CEST)": old_periods(quarters),
        "+ Imbalance Price [EUR/MWh] - SCA|NL": -np.arange(len(quarters)) / 2,
        "- Imbalance Price [EUR/MWh] - SCA|NL": np.arange(len(quarters)) + 0.5,
        "Total Imbalance [MWh] - SCA|NL": 7,
        "Status": "Final",
    }
    save(pd.DataFrame(imbalance), "b.csv", quoting=1)
    prices = read_prices(tmp_path)
    assert list(prices) == ["day_ahead", "shortfall", "surplus"]
    assert prices.index.equals(quarters.tz_convert("UTC").as_unit("ns"))
    n = np.arange(len(quarters))
    assert_array_equal(prices, np.c_[n // 4, n + 0.5, -n / 2])
    pd.testing.assert_frame_equal(read_prices(prices), prices)


@pytest.mark.parametrize(("day", "step"), list(zip(DAYS, ["15min", "h", "h"], strict=True)))
def test_two_sequences_are_never_mixed(save, day, step):
    parts = []
    for number, times in [(2, market_day(day, "15min")), (1, market_day(day, step))]:
        columns = {"MTU (CET/CEST)": new_periods(times), "Area": "BZN|DE-LU"}
        columns["Sequence"] = f"Sequence Sequence {number}"
        columns["Day-ahead Price (EUR/MWh)"] = 1000.0 * number + np.arange(len(times))
        columns |= {"Intraday Period (CET/CEST)": "", "Intraday Price (EUR/MWh)": ""}
        parts.append(pd.DataFrame(columns, times))
    parts[1].iloc[20, 3] = np.nan
    path = save(pd.concat(parts).sort_index(kind="stable"))
    for auction, part in [(None, parts[1]), (2, parts[0])]:
        prices = read_prices(path, auction=auction)
        assert_array_equal(prices["day_ahead"], part.iloc[:, 3])
        assert (prices.index == part.index).all()
    with pytest.raises(TableError, match="no auction 3"):
        read_prices(path, auction=3)


@pytest.mark.parametrize("day", DAYS)
def test_two_auctions_without_a_sequence_differ_in_their_step(save, day):
    hours, quarters = market_day(day, "h"), market_day(day, "15min")
    tables = [old_day_ahead(hours).drop(index=12), old_day_ahead(quarters, 500)]
    for source in [save(pd.concat(tables)), [save(t, f"{n}.csv") for n, t in enumerate(tables)]]:
        assert_array_equal(read_prices(source)["day_ahead"], np.delete(np.arange(len(hours)), 12))
        assert_array_equal(read_prices(source, auction=2)["day_ahead"], tables[1].iloc[:, 1])
    plain = [pd.DataFrame({"spot": np.arange(len(t))}, t) for t in (hours, quarters)]
    with pytest.raises(TableError, match="one auction"):
        read_prices(plain)


def test_the_file_library_with_several_areas(tmp_path):
    lines = [
        "InstanceCode\tDateTime(UTC)\tResolutionCode\tAreaDisplayName\tMapCode\tContractType\t"
        "Sequence\tPrice[Currency/MWh]\tCurrency\tUpdateTime(UTC)"
    ]
    for hour in range(3):
        for area, contract, price in [
            ("DK1", "Day-ahead", 5),
            ("ES", "Day-ahead", 7),
            ("ES", "Intraday", 9),
        ]:
            lines.append(
                f"x\t2024-05-01 0{hour}:00:00\tPT60M\tThe {area}\t{area}\t{contract}\t \t"
                f"{price + hour}.25\tEUR\t2024-10-07 11:02:51"
            )
    with zipfile.ZipFile(tmp_path / "prices.zip", "w") as archive:
        archive.writestr("2024_05_EnergyPrices.csv", "\n".join(lines))
    with pytest.raises(TableError, match="area='DK1' or area='ES'"):
        read_prices(tmp_path)
    assert read_prices(tmp_path, area="es").to_dict("list") == {"day_ahead": [7.25, 8.25, 9.25]}


def test_exports_of_two_areas_or_currencies_are_refused():
    hours = market_day(DAYS[0], "h")
    tables = [old_day_ahead(hours, area="DK1"), old_day_ahead(hours, 100, area="DK2")]
    with pytest.raises(TableError, match="several areas"):
        read_prices(tables)
    assert read_prices(tables, area="BZN|DK1")["day_ahead"].max() == 23
    for name, value in [("Imbalance price (DKK/MWh)", 700.0), ("imbalance", "£70.00")]:
        with pytest.raises(TableError, match="several currencies"):
            read_prices([tables[0], pd.DataFrame({name: value}, hours)])


@pytest.mark.parametrize(("day", "form"), list(zip(DAYS, ["frame", "csv", "json"], strict=True)))
def test_elexon_system_prices_and_market_index(tmp_path, save, day, form):
    times = market_day(day, "30min", "Europe/London").tz_convert("UTC")
    n, spell = np.arange(len(times)), "%Y-%m-%dT%H:%M:%SZ"
    keys = {"settlementDate": day, "settlementPeriod": n + 1, "startTime": times.strftime(spell)}
    created = times + pd.Timedelta("24h 44min")
    system = pd.DataFrame(keys | {"createdDateTime": created.strftime(spell)})
    system = system.assign(systemSellPrice=n - 5.5, systemBuyPrice=n - 5.5, sellPriceAdjustment=0)
    index = pd.concat(
        pd.DataFrame(keys | {"dataProvider": name, "price": price, "volume": volume})
        for name, price, volume in [
            ("APXMIDP", 60.0 * (n != 1), 300 * (n != 1)),
            ("N2EXMIDP", 100.0 * (n == 0), 100 * (n == 0)),
        ]
    )
    source = [system[::-1], index]
    for number, table in enumerate(source if form != "frame" else []):
        source[number] = save(table.rename(columns=lambda c: c[0].upper() + c[1:]), f"{number}.txt")
        if form == "json":
            source[number].write_text(json.dumps({"data": table.to_dict("records")}))
    prices = read_prices(source, timezone="Europe/Berlin")
    assert (prices.index == times).all()
    assert_array_equal(prices["imbalance"], n - 5.5)
    assert_array_equal(prices["day_ahead"][:3], [70, np.nan, 60])
    assert (prices["published"] == created).all()


def test_elexon_portal_counts_periods_in_london(save):
    columns = {"Settlement Date": "01/07/2024", "Settlement Period": [1, 2]}
    columns |= {"System Sell Price(£/MWh)": [40.5, 41], "System Buy Price(£/MWh)": [50.5, 41]}
    prices = read_prices(save(pd.DataFrame(columns)))
    assert prices.index[0] == pd.Timestamp("2024-06-30 23:00Z")
    assert prices.to_dict("list") == {"shortfall": [50.5, 41], "surplus": [40.5, 41]}


def test_a_plain_table_is_asked_for_its_columns(save):
    times = pd.date_range("2024-05-01 01:00", periods=3, freq="h")
    table = pd.DataFrame({"t": times, "A": [1, 2, 3], "B (ct/kWh)": 4.5, "Imbalance (MWh)": 9})
    with pytest.raises(TableError, match=r"prices\.csv: None of the columns.*columns="):
        read_prices(save(table))
    columns = {"day_ahead": "a", "imbalance": "B (ct/kWh)"}
    prices = read_prices(save(table), columns=columns, stamps="end", timezone="Europe/Oslo")
    assert prices.index[0] == pd.Timestamp("2024-04-30 22:00Z")
    assert prices.to_dict("list") == {"day_ahead": [1, 2, 3], "imbalance": [45] * 3}
    with pytest.raises(TableError, match="no column 'C'"):
        read_prices(table, columns=columns | {"surplus": "C"})


def test_a_change_of_step_is_followed_and_a_gap_is_not_filled():
    hours = pd.date_range("2025-09-30", periods=22, freq="h", tz="UTC")
    quarters = pd.date_range("2025-09-30 22:00", periods=40, freq="15min", tz="UTC")
    times = hours.delete(3).append(quarters.delete([5, 6, 7]))
    prices = read_prices(pd.DataFrame({"day_ahead": np.arange(58.0)}, times))
    assert_array_equal(prices["day_ahead"], [*np.repeat(np.arange(21), 4), *range(21, 58)])
    assert quarters[5] not in prices.index


def test_revisions_and_times_of_publication():
    times = pd.date_range("2024-05-01", periods=2, freq="h", tz="UTC")
    day = pd.Timedelta("1D")
    first = pd.DataFrame({"imbalance": [1.0, 2.0], "published": times + day}, times)
    second = pd.DataFrame({"imbalance": [5.0, np.nan], "published": times + 2 * day}, times)
    prices = read_prices([second, first])
    assert prices["imbalance"].tolist() == [5, 2]
    assert (prices["published"] - times).tolist() == [2 * day, day]
    undated = [table[["imbalance"]] for table in (second, first)]
    assert read_prices(undated)["imbalance"].tolist() == [1, 2]
    # The day-ahead price's time would let a bid learn the imbalance price a day early.
    day_ahead = pd.DataFrame({"day_ahead": 3.0, "published": times - day}, times)
    assert "published" not in read_prices([day_ahead, undated[1]])


@pytest.mark.parametrize("spread", [0, 5])
def test_days_that_are_joined_later_give_the_same_table(spread):
    quarters = pd.date_range("2024-05-01", periods=192, freq="15min", tz="Europe/Berlin")
    sides = pd.DataFrame({"Long": np.arange(192.0), "Short": np.arange(192.0)}, quarters)
    sides.iloc[100:, 1] += spread
    spot = pd.DataFrame({"spot": np.arange(48.0)}, quarters[::4])
    stored = read_prices([spot[:24] * 2, sides[:96]])
    pd.testing.assert_frame_equal(
        read_prices([stored, spot, sides[96:]]), read_prices([spot, sides])
    )


def test_a_broken_file_among_others_is_left_out(save, tmp_path):
    (tmp_path / "empty.csv").touch()
    with pytest.raises(TableError, match="is empty"):
        read_prices(tmp_path)
    save(old_day_ahead(market_day(DAYS[0], "h")))
    with pytest.warns(TableWarning, match=r"empty\.csv.*left out"):
        assert len(read_prices(tmp_path)) == 24


@pytest.mark.parametrize("name", ["hornsea1/energy.csv.gz", "heftcom2024/data.csv.gz"])
def test_real_tables(name):
    path = Path(os.environ.get("SKPROB_DATA", ""), name)
    if not path.exists():
        pytest.skip("needs SKPROB_DATA")
    prices, table = read_prices(path), pd.read_csv(path)
    assert list(prices) == ["day_ahead", "imbalance"]
    assert_allclose(prices, table[["da_price", "imbalance_price"]])


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (
            ["$101.0", "-$1,012.50", "($3.25)", "$ (4.00)", "$ -", "7"],
            [101, -1012.5, -3.25, -4, 0, 7],
        ),
        (["£-12.50", "-£12.50", "GBP 3", "n/a"], [-12.5, -12.5, 3, np.nan]),
        (["101,00\xa0€", "-1.204,50 €", "5,- €", "EUR 5", "2,5 €/MWh"], [101, -1204.5, 5, 5, 2.5]),
        (["1 204,50 kr", "(3,10 kr)", "\u22127,25 SEK"], [1204.5, -3.1, -7.25]),
    ],
)
def test_amounts_with_a_currency_are_numbers(read, cells, numbers):
    rows = [f"2024-01-{day:02} 00:00;{cell};RON{day}" for day, cell in enumerate(cells, 1)]
    table = read("\n".join(["time;price;turbine", *rows]))
    assert_array_equal(table["price"], numbers)
    assert table["turbine"].iloc[0] == "RON1"


def test_one_column_in_two_currencies_is_refused(read):
    with pytest.raises(TableError, match="in line 3, column 'price', is in another currency"):
        read("time,price\n2024-01-01,$5.0\n2024-01-02,€6.0\n")


def test_the_older_export_has_no_cells_under_its_zone(tmp_path):
    (path := tmp_path / "prices.csv").write_text(
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DK1"\n'
        '"01.02.2024 01:00 - 01.02.2024 02:00","1.5","EUR"\n'
        '"01.02.2024 02:00 - 01.02.2024 03:00","2.5","EUR"\n'
    )
    assert read_prices(path, area="DK1")["day_ahead"].tolist() == [1.5, 2.5]
    with pytest.raises(TableError, match="not of 'DK2'"):
        read_prices(path, area="DK2")


def test_the_second_auction_does_not_pass_for_the_first():
    times = pd.date_range("2025-10-02", periods=4, freq="15min", tz="UTC")
    table = pd.DataFrame({"Sequence": "Sequence 2", "Day-Ahead Preis": 7.0}, times)
    with pytest.warns(UserWarning, match="auction=2"):
        read_prices(table)
    assert read_prices(table, auction=2)["day_ahead"].tolist() == [7.0] * 4
