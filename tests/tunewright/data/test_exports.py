"""Small files in the shapes that loggers, historians and simulators write. All their values are made up."""

import json
import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

import tunewright
from tests.support import REPLAY, shared, write_case
from tests.tunewright.data.test_reading import read
from tools.mangling import mangled
from tunewright.data import text as text_files
from tunewright.data.opening import open_data
from tunewright.data.source import Source

START = datetime(2026, 3, 17, 23, 58)
TIMES = [START + timedelta(minutes=k) for k in range(6)]
A, B = [10.5 + k for k in range(6)], [3.25 - k for k in range(6)]


def rows(form, times=TIMES):
    return "".join(
        form.format(t=t, a=a, b=b, k=k, s=60 * k) + "\n"
        for k, (t, a, b) in enumerate(zip(times, A, B, strict=True))
    )


PLAIN = "Time,A,B\n" + rows("{t},{a},{b}")
# Each holds the tags A and B, a minute apart.
EXPORTS = {
    "LabVIEW with no time column": "LabVIEW Measurement\t\nX_Columns\tNo\n***End_of_Header***\t\nX_Dimension\tTime\tTime\n"
    "Delta_X\t60.0\t60.0\n***End_of_Header***\nX_Value\tA\tB\tComment\n" + rows("\t{a}\t{b}"),
    "LabVIEW with a time a channel": "LabVIEW Measurement\t\nX_Columns\tMulti\nX_Dimension\tTime\t\tTime\nX_Value\tA\tX_Value\tB\tComment\n"
    + rows("{s}\t{a}\t{s}\t{b}"),
    "TwinCAT": "Name\tRig\nStarttime of export\t1\n\nName\tA\tName\tB\nSampleTime[ms]\t60000\tSampleTime[ms]\t60000\n\n"
    + rows("{s}000\t{a}\t{s}000\t{b}") + "EOF\n",
    "Rockwell": 'Trend Name:,"x"\nStart Time:,03/17/2026,23:58:00;000\nHeader:,"Date","Time","A","B"\n'
    + rows("Data,{t:%m/%d/%Y,%H:%M:%S};000,{a},{b}"),
    "HOBO": '"Plot Title: x"\n"Date Time, GMT+01:00","Temp, °C (LGR S/N: 1, LBL: A)","Temp, °C (LGR S/N: 1, LBL: B)"\n'
    + rows("{t:%y/%m/%d %H:%M:%S},{a},{b}"),
    "EnergyPlus": "Date/Time,A [C](TimeStep),B [W](TimeStep)\n" + rows(" {t:%m/%d  %H:%M:%S},{a},{b}").replace("03/18  00:00", "03/17  24:00"),
    "InfluxDB": "#group,false,false,true,true,false,false,true\n#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string\n"
    ",result,table,_start,_stop,_time,_value,_field\n"
    + rows(",,0,2026-03-01T00:00:00Z,2026-04-01T00:00:00Z,{t:%Y-%m-%dT%H:%M:%S}Z,{a},A")
    + rows(",,1,2026-03-01T00:00:00Z,2026-04-01T00:00:00Z,{t:%Y-%m-%dT%H:%M:%S}Z,{b},B"),
    "a stated separator and a row of types": "sep=;\n;Unit 1;Unit 1\n;A;B\n;Analog;Analog\nDD.MM.YYYY hh:mm;[W];[V]\n" + rows("{t:%d.%m.%Y %H:%M};{a};{b}"),
    "a stated sample time": "Logger 7\nSampling interval: 1 min\nA,B\n" + rows("{a},{b}"),
    "a stated sample time that gives the unit": "Sample period [s];60\ntime;A;B\n" + rows("{s}000;{a};{b}"),
    "the unit in the name": "Time_min,A,B\n" + rows("{k},{a},{b}"),
    "the unit in a row": "Time,A,B\nms,bar,bar\n" + rows("{s}000,{a},{b}"),
    "calendar columns": "Year,Month,Day,Hour,Minute,A,B\n" + rows("{t.year},{t.month},{t.day},{t.hour},{t.minute},{a},{b}"),
    "day of the year": "Year,DOY,MST,A,B\n" + rows("{t:%Y,%j,%H%M},{a},{b}"),
    "twelve digits": "TIMESTAMP_START,A,B\n" + rows("{t:%Y%m%d%H%M},{a},{b}"),
    "a date only where it changes": "Date,Time,A,B\n" + rows("{t:%d.%m.%Y,%H:%M},{a},{b}").replace("17.03.2026,23:59", ",23:59").replace("18.03.2026,00:03", ",00:03"),
    "periods": "# Observation period;A;B\n" + rows("{t:%Y-%m-%dT%H:%M:%S}.0/2026-04-01T00:00:00.0;{a};{b}"),
    "nanoseconds since 1970": "time,A,B\n" + rows("1773791{s:03}000000000,{a},{b}"),
    "a coarse stamp beside a fine one": "Day,Time,A,B\n" + rows("2026-03-17 00:00,{t},{a},{b}"),
    "names over several lines": '"Sample\ntime","A\n[bar]","B\n[bar]"\n' + rows("{t},{a},{b}"),
    "a long title": "".join(f"Setting {k}: on\n" for k in range(700)) + PLAIN,
    "an id and a name": "TagId,TagName,Time,Value\n" + rows("1,A,{t},{a}") + rows("2,B,{t},{b}"),
    "a power cut": PLAIN.replace("2026-03-18 00:01", "2026-03-18 00:00:30,1" + "\0" * 200 + "2026-03-18 00:01") + "\0" * 5000,
    "a NUL at each line's end": PLAIN.replace("\n", "\0\n"),
    "joined files": PLAIN.replace("\n2026-03-18 00:01", "\ufeffTime,A,B\n2026-03-18 00:01"),
    "signs apart from their numbers": "Time,A,B\n" + rows("{t},+ {a},{b}").replace(",-", ",- "),
    "a trace with its start in the header": "Sample,X(ms) [17.03.2026 23:58:00 UTC],A,B\n" + rows("{k},{s}000,{a},{b}"),
    "a recorder": '"Tag",,,"A","B"\n"Unit",,,"%","%"\n"Date","Time","sec",,\n' + rows("{t:%Y/%m/%d,%H:%M:%S},0.500,{a},{b}"),
    "pairs with a clock alone": "Time,A,Time,B\n" + rows("{t:%H:%M},{a},{t:%H:%M},{b}"),
}  # fmt: skip


@pytest.mark.parametrize("saved", ["as written", "by Windows", "by a spreadsheet"])
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_read_rightly_and_without_doubt(tmp_path, name, saved):
    text, encoding = EXPORTS[name], "utf-8"
    if saved == "by Windows":
        text, encoding = text.replace("\n", "\r\n"), "utf-16"
    elif saved == "by a spreadsheet" and not ({*text} & {*"\0\ufeff"} or "lines" in name):
        mark = max("\t;,", key=text.splitlines()[-2].count)
        width = max(line.count(mark) for line in text.splitlines()[-6:])
        text = "".join(line + mark * max(width - line.count(mark), 0) + "\r\n" for line in text.splitlines())
        encoding = "cp1252"
    data = read(tmp_path, text, encoding)
    assert [(data.tags[tag].values.tolist(), data.tags[tag].time.tolist()) for tag in "AB"] == [
        (values, list(range(0, 360, 60))) for values in (A, B)
    ]
    assert {each.severity for each in data.findings} <= {"note"}


@pytest.mark.parametrize(
    "form",
    [
        *(
            "%Y_%m_%d_%H_%M_%S",
            "%Y-%m-%d-%H-%M-%S",
            "DT#%Y-%m-%d-%H:%M:%S",
            "%H:%M:%S %d.%m.%Y",
            "%a %b %d %H:%M:%S %Y",
        ),
        *(
            "%d%b%Y:%H:%M:%S",
            "%Y%m%d:%H%M",
            "%Y%m%d_%H%M%S",
            "%Y年%m月%d日 %H時%M分%S秒",
            "%d/%m/%Y %Hh%M",
            "[%Y.%m.%d %H:%M:%S]",
        ),
        *(
            "%m/%d/%Y %H:%M:%S:000",
            "%Y-%m-%d %H:%M:%S JST",
            "%y-%m-%d %H:%M",
            "%y.%m.%d %H:%M",
            "%d.%m.%Y %H:%M - %d.%m.%Y %H:%M",
        ),
    ],
)
def test_more_spellings_of_time(tmp_path, form):
    stamps = [
        time.strftime(form.encode("unicode-escape").decode()).encode().decode("unicode-escape")
        for time in TIMES
    ]
    data = read(tmp_path, "Time\tA\n" + rows("{t}\t{a}", stamps))
    assert (data.origin, data.end) == (START, 300)


@pytest.mark.parametrize(
    ("header", "stamps", "seconds"),
    [
        ("Time", "Dec 31 23:59:00|Jan 1 00:00:00|Jan 1 00:01:00", [0, 60, 120]),
        ("Time", "02/28 12:00|02/29 12:00|03/01 12:00", [0, 86400, 172800]),
        ("Time", "59:58.5|59:59.5|00:00.5", [0, 1, 2]),
        ("Time", "0 days 23:59:00|1 days 00:00:00|2 days 00:00:00", [0, 60, 86460]),
        ("Time", "99:00:00|100:00:00|150:00:00", [0, 3600, 183600]),
        ("Time", "2026/3/17 上午 11:59:00|2026/3/17 下午 12:00:00|2026/3/17 下午 1:00:00", [0, 60, 3660]),
        (
            "Date,Time,Millitm",
            "03/17/2026,08:00:00,250|03/17/2026,08:00:00,750|03/17/2026,08:00:01,250",
            [0, 0.5, 1],
        ),
        ("Date,Hour", "2026-03-17,23|2026-03-17,24|2026-03-18,1", [0, 3600, 7200]),
        ("Date (MM/DD/YYYY)", "01/02/2026|02/02/2026|03/02/2026", [0, 31 * 86400, 59 * 86400]),
    ],
)
def test_awkward_times(tmp_path, header, stamps, seconds):
    data = read(tmp_path, f"{header},x\n" + "".join(f"{stamp},1.5\n" for stamp in stamps.split("|")))
    assert data.tags["x"].time.tolist() == seconds


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("Time,A\n" + rows("week 11 day {k},{a}"), "week 11 day 0"),
        ("Date,Time,A\n" + rows("2026-03-17,8 o'clock and {k},{a}"), "8 o'clock and 0"),
        ("When,A\n" + rows("2026-03-17 8:0{k}:00 ship's time,{a}"), "2026-03-17 8:00:00 ship's time"),
        ("Time,A\n" + 2 * rows("{t},{a}") + rows("2026-03-18 3:{k}x,{a}"), "3:0x', on line 14"),
    ],
)
def test_a_time_that_cannot_be_read_is_refused_with_its_cell(tmp_path, text, cell):
    with pytest.raises(tunewright.CaseError, match=f"looks like the time.*{cell}"):
        read(tmp_path, text)
    assert read(tmp_path, text, sample_time=2).tags["A"].time[1] == 2


@pytest.mark.parametrize("header", ["T [°C],A", "Dead time,A", "T,A"])
def test_a_measurement_never_becomes_the_time_in_silence(tmp_path, header):
    values = np.cumsum(np.random.default_rng(0).uniform(0, 1, 30)).round(2)
    data = read(tmp_path, f"{header}\n" + "".join(f"{value},1\n" for value in values))
    assert "caution" in {each.severity for each in data.findings}


@pytest.mark.parametrize(
    ("header", "keys", "names"),
    [
        (
            "time,device,measurement,value",
            ["P1,flow", "P1,head", "P2,flow"],
            ["P1 flow", "P1 head", "P2 flow"],
        ),
        ("time,Meter,Unit,Volume", ["FQ1,m³", "FQ1,kWh"], ["FQ1 m³", "FQ1 kWh"]),
        ("time,line,level", ["north", "south"], ["north", "south"]),
        ("time,depth,level", ["1", "4"], ["depth 1", "depth 4"]),
    ],
)
def test_a_tag_is_whatever_makes_the_stamps_unique(tmp_path, header, keys, names):
    data = read(tmp_path, f"{header}\n" + "".join(rows(f"{{t}},{key},{{a}}") for key in keys))
    assert {name: tag.values.tolist() for name, tag in data.tags.items()} == dict.fromkeys(names, A)


def test_devices_that_never_share_a_stamp_are_still_told_apart(tmp_path):
    text = (
        "time,device,tag,value\n"
        + rows("{t:%Y-%m-%d %H:%M}:00,P1,flow,{a}")
        + rows("{t:%Y-%m-%d %H:%M}:07,P2,flow,{b}")
    )
    assert list(read(tmp_path, text).tags) == ["P1 flow", "P2 flow"]


def test_stamps_that_clash_are_a_caution_which_follows_into_the_result(tmp_path):
    values = np.random.default_rng(1).integers(0, 40, 200)
    (tmp_path / "log.csv").write_text(
        "time,u,mode\n" + "".join(f"{k // 2},{v},{'AB'[k % 7 > 2]}\n" for k, v in enumerate(values))
    )
    result = tunewright.simulate(
        write_case(tmp_path, "y = u", [REPLAY], inputs={"u": 0.0}, data={"log": {"file": "log.csv"}})
    )
    assert "stamps_clash" in [each.code for each in result.findings] and result.verdict == "caution"


def test_over_range_codes_units_and_status_words(tmp_path):
    data = read(
        tmp_path,
        '"TOA5","x"\n"TIMESTAMP","A"\n"TS","Volts"\n"","Avg"\n' + rows('"{t}",{a}').replace("12.5", "-7999"),
    )
    assert (data.tags["A"].unit, data.tags["A"].reasons) == ("Volts", {"the file's code for no value": 1})
    data = read(
        tmp_path,
        "Missing value: -99\n" + PLAIN.replace("12.5", "-99") + rows("{t:%Y-%m-19 %H:%M:%S},Bad,Bad"),
    )
    assert data.tags["A"].summary()["good"] == 5 and data.detected["separator"] == "comma"


def test_joined_files_with_other_columns_are_refused(tmp_path):
    with pytest.raises(tunewright.CaseError, match="line 8 is a second header"):
        read(tmp_path, PLAIN + PLAIN.replace("A,B", "B,A"))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Тпр", "Рпр"]), ("cp932", ["反応器温度", "流量"]), ("gbk", ["主蒸汽温度", "压力"]), ("cp949", ["온도", "압력"]),
        ("cp1250", ["Ciśnienie", "Przepływ"]), ("cp1252", ["Débit", "Rücklauf"]), ("cp1252", ["Öl", "Höhe"]), ("cp1252", ["Größe", "Lämpö"]),
    ],
)  # fmt: skip
def test_legacy_encodings(tmp_path, encoding, names):
    assert list(read(tmp_path, PLAIN.replace("A,B", ",".join(names)), encoding).tags) == names


def test_a_workbook_with_merged_headers(tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    for row in (
        ["Time", "TIC1", None, "FIC2", None],
        [None, "PV", "OP", "PV", "OP"],
        *zip(TIMES, A, B, B, A, strict=True),
    ):
        sheet.append(row)
    for cells in ("A1:A2", "B1:C1", "D1:E1"):
        sheet.merge_cells(cells)
    book.save(tmp_path / "log.xlsx")
    data = open_data(tmp_path / "log.xlsx", Source(file="log.xlsx"))
    assert (
        list(data.tags) == ["TIC1 PV", "TIC1 OP", "FIC2 PV", "FIC2 OP"]
        and data.find("PV 2").values.tolist() == B
    )
    sheet["XFD1000000"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(tunewright.CaseError, match="XFD1000000"):
        open_data(tmp_path / "far.xlsx", Source(file="far.xlsx"))


@pytest.mark.parametrize("seed", range(4))
def test_the_quick_way_and_the_careful_way_agree(tmp_path, monkeypatch, seed):
    rng, mark = np.random.default_rng(seed), ";,"[seed % 2]
    cells = rng.normal(0, 900, (3000, 3)).round(2).astype(str)
    cells = np.char.replace(cells, ".", ",") if mark == ";" else cells
    cells[rng.integers(500, 3000, 6), rng.integers(0, 3, 6)] = ["Bad", "", "NaN", "inf", "1.250", "1e3"]
    lines = [
        mark.join([f"{START + timedelta(seconds=k / 4):%Y-%m-%dT%H:%M:%S.%f}+01:00", *row])
        for k, row in enumerate(cells)
    ]
    lines[700], lines[701] = lines[700].rpartition(mark)[0], lines[701] + mark + "7"
    text = "\n".join([mark.join("tabc"), *lines])
    careful = read(tmp_path, text)
    monkeypatch.setattr(text_files, "_CHUNK", 8000)
    quick = read(tmp_path, text + "\n\n")
    assert careful.findings == quick.findings and careful.end == 2999 / 4
    for name, tag in careful.tags.items():
        np.testing.assert_array_equal(
            [tag.time, tag.values], [quick.tags[name].time, quick.tags[name].values]
        )
        assert tag.reasons == quick.tags[name].reasons


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_any_bytes_give_a_reading_or_a_message(tmp_path, seed):
    tracemalloc.start()
    for number, content in enumerate(mangled(list(EXPORTS.values()), seed, 60)):
        (path := tmp_path / f"{number}.csv").write_bytes(content)
        try:
            data = open_data(path, Source(file=path.name))
            assert (
                all(len(tag.time) and (np.diff(tag.time) >= 0).all() for tag in data.tags.values())
                and data.stamp(data.end) != ""
            )
        except tunewright.CaseError as error:
            assert error.cause.startswith(f"{path.name}: ")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6


def test_the_reference_faults():
    folder = shared("faults/files")
    for name, expected in json.loads((folder / "expected.json").read_text(encoding="utf-8")).items():
        data = open_data(folder / name, Source(file=name))
        assert data.end - data.start == pytest.approx(expected["seconds"]), name
        for tag, facts in expected["tags"].items():
            found = data.tags[tag].summary()
            assert (found["good"], found["unit"]) == (facts["good"], facts.get("unit", found["unit"])), name
            assert found["mean"] == pytest.approx(facts["mean"], rel=1e-5), name


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("IP_TREND_QSTATUS", "Good", "Bad"),
        ("dataintegrity", "192", "0"),
        ("Status", "{ok}", "{fault}"),
        ("Flag", "Good", "Bad"),
    ],
)
def test_more_quality_columns(tmp_path, header, good, bad):
    text = f"Time,Name,Value,{header}\n" + rows("{t},A,{a},@").replace("12.5,@", f"0,{bad}").replace(
        "@", good
    )
    assert read(tmp_path, text).tags["A"].reasons == {"bad quality": 1}


def test_a_stopwatch_and_numbers_in_changing_units_are_cautions(tmp_path):
    text = "Time,A\n" + rows("00:{k}0,{a}")
    assert [each.code for each in read(tmp_path, text).findings] == ["clock_guessed"]
    assert (
        read(tmp_path, text, time_unit="s").end
        == read(tmp_path, text.replace("Time", "Time (mm:ss)")).end
        == 50
    )
    data = read(tmp_path, "Time,A\n" + rows("{k},{a} W") + rows("1{k},{a} W") + rows("2{k},1.{k} kW"))
    assert [each.code for each in data.findings] == ["numbers_unread"]


@pytest.mark.parametrize("name", ["S", "SS", "MS", "h", "OUT", "field"])
@pytest.mark.parametrize("form", ["2026-03-1{k}", "2026-03-17 08:0{k}"])
def test_a_measurement_is_not_taken_for_a_part_of_the_time_or_a_tags_name(tmp_path, name, form):
    cell = {"OUT": "3{k}", "field": "{a}"}.get(name, "{k}")
    data = read(tmp_path, f"Time,{name},Value\n" + rows(f"{form},{cell},{{a}}"))
    assert list(data.tags) == [name, "Value"] and data.end in (300, 5 * 86400)
