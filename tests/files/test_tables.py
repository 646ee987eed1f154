import contextlib
import csv
import gzip
import io
import warnings

import openpyxl
import pandas as pd
import pytest
from brian2 import ms
from hypothesis import given
from hypothesis import strategies as st

import brianlearn as bl
from brianlearn import limits

HEADER = ["trial", "label", "unit", "time_ms"]
ROWS = [
    [1, "NA", 10, 0.5],
    [1, "NA", 2, 201],
    [2, "café", 2, 9],
    [2, "café", 2, 9],
    [10, "NA", 10, -3.25],
]
EXPECTED = bl.Recording(
    [
        bl.Spikes([1, 0], [0.5, 201] * ms, 2),
        bl.Spikes([0, 0], [9, 9] * ms, 2),
        bl.Spikes([1], [-3.25] * ms, 2),
    ],
    ["1", "2", "10"],
    ["2", "10"],
    ["NA", "café", "NA"],
)


def text(rows=ROWS, header=HEADER, separator=",", form="{}"):
    return "".join(
        separator.join(form.format(cell) for cell in row) + "\n" for row in [header, *rows]
    )


def scaled(factor):
    return [[*row[:3], row[3] * factor] for row in ROWS]


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "spikes.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return bl.read_spikes(path, **options)

    return read


SAVED = {
    "clean": text(),
    "semicolons and decimal commas": text(separator=";").replace(".", ","),
    "quoted decimal commas": text(form='"{}"').replace(".", ","),
    "tabs": text(separator="\t"),
    "aligned spaces": text(separator=" ", form="{:>9}"),
    "spaces and a unit in brackets": text(header=[*HEADER[:3], "time (ms)"], separator=" "),
    "padding": text(form="  {} "),
    "padded quotes": text(form=' "{}"'),
    "utf-8 mark": text().encode("utf-8-sig"),
    "utf-16": text(separator="\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "crlf": text().replace("\n", "\r\n"),
    "cr": text().replace("\n", "\r"),
    "no last line end": text()[:-1],
    "gzip": gzip.compress(text().encode("utf-16")),
    "workbook": workbook(notes=[["rig 2"]], spikes=[["Monkey A"], [], HEADER, *ROWS]),
    "title": 'Rig "2, by trial unit time\n# trial, label, unit, time_ms\nsep=,\n\n' + text(),
    "commented header": "# " + text(),
    "empty rows and comments": text().replace("\n", "\n\n,,,\n# a remark\n"),
    "trailing separators": text().replace("\n", ",,\n"),
    "trailing separators on rows alone": text([[*row, ""] for row in ROWS]),
    "other columns": text(
        [[r[3], "x", *r[:3], 7] for r in ROWS], ["time_ms", "notes", *HEADER[:3], "condition"]
    ),
    "index": pd.DataFrame(ROWS, columns=HEADER).to_csv(),
    "index without a header cell": text([[k, *row] for k, row in enumerate(ROWS)], separator="\t"),
    "any order": text(ROWS[::-1]),
    "whole numbers as floats": text(
        [[float(r[0]), r[1], float(r[2]), r[3]] for r in ROWS[:3]] + ROWS[3:]
    ),
    "other names": text(header=["Trial No.", "STIMULUS", "cluster_id", "Spike Time [ms]"]),
    "camel case": text(header=["trialId", "Class", "Neuron", "spikeTimeMs"]),
    "seconds": text(scaled(1e-3), [*HEADER[:3], "time_s"]),
    "microseconds": text(scaled(1e3), [*HEADER[:3], "t (µs)"]),
    "minus sign": text().replace("-", "\u2212"),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_reads_the_same(read, way):
    assert read(SAVED[way]) == EXPECTED


def test_windows_1252_is_read_and_said(read):
    with pytest.warns(bl.BrianlearnWarning, match="line 4.*Windows-1252"):
        assert read(text().encode("cp1252")) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (
            text(header=[*HEADER[:3], "time"]),
            "line 1.*does not say its unit.*--time-unit",
            {"time_unit": "ms"},
        ),
        (
            text(header=["run", *HEADER[1:]]),
            "line 1.*no trial column.*--trial-column",
            {"trial_column": "Run"},
        ),
        (
            text([[*row, 0] for row in ROWS], ["trial", "label", "cell", "time_ms", "neuron"]),
            "'cell' and 'neuron' could each be the unit.*--unit-column",
            {"unit_column": "cell"},
        ),
        (
            workbook(a=[HEADER, ROWS[0]], b=[HEADER, *ROWS]),
            "sheets 'a', 'b'.*--sheet",
            {"sheet": "b"},
        ),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, content, message, options):
    with pytest.raises(bl.InputError, match=message):
        read(content)
    assert read(content, **options) == EXPECTED


def test_a_comma_before_three_digits_needs_the_option(read):
    content = "trial;unit;time_ms\n0;0;17\n0;0;1,250\n"
    with pytest.raises(bl.InputError, match=r"line 3.*decimals or thousands.*--decimal"):
        read(content)
    assert read(content, decimal=",").patterns[0].times_ms.tolist() == [1.25, 17]
    assert read(content, decimal=".").patterns[0].times_ms.tolist() == [17, 1250]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (text([]), "has a header but no rows"),
        (text() + "3,a,2,NaN\n", "line 7: the time 'NaN' is not a finite number"),
        (text() + "3,a,2,inf\n", "line 7: the time 'inf'"),
        (text() + '3,"a\nb",2,1\n3,"a\nb",2,x\n', "line 9: the time 'x'"),
        (text() + "3,a,2,1,5\n", "line 7: has more values than the header"),
        (text() + "2,dog,2,1\n", "line 7: the trial '2' has two labels, 'café' and 'dog'"),
        (text() + "3,,2,1\n", "line 7: the trial '3' has no label"),
        (text() + ",a,2,1\n", "line 7: has no trial"),
        (text() + "3,a,,1\n", "line 7: has no unit"),
        (text() + '3,"a,2,1\n', "quote is never closed"),
        (text() + "3,a,2", "line 7: stops short"),
        (gzip.compress(text().encode())[:-9], "cut-off gzip"),
        (text().encode() + b"3,\xff,2,1\n", "line 7: is not valid utf-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary data"),
        (workbook(a=[HEADER, *ROWS])[:900], "is damaged"),
    ],
    ids=range(16),
)
@pytest.mark.filterwarnings("ignore::brianlearn.BrianlearnWarning")
def test_faults_are_named_with_their_line(read, content, message):
    with pytest.raises(bl.InputError, match=message):
        read(content)


def test_an_option_that_contradicts_the_header_or_the_format_is_refused(read):
    with pytest.raises(bl.InputError, match=r"is in ms, but time_unit .* says s"):
        read(text(), time_unit="s")
    with pytest.raises(bl.InputError, match="has no option align"):
        read(text(), align="go")


def test_a_file_past_the_limit_is_refused_before_it_is_unpacked(read, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "bytes in a file", 5000)
    with pytest.raises(bl.InputError, match=r"unpacked: .* past the limit of 5,000"):
        read(gzip.compress(text(ROWS * 1000).encode()))


def test_a_stray_name_among_numbers_is_pointed_out(read):
    with pytest.warns(bl.BrianlearnWarning, match="line 12: 'NaN' is read as a unit of its own"):
        assert read(text([[0, "a", unit, 1] for unit in [*range(10), "NaN"]])).units[-1] == "NaN"


def test_a_row_with_no_time_declares_a_silent_trial_or_unit(read):
    recording = read(text() + "11,dog,,\n1,NA,5,\n")
    assert (recording.trials[-1], len(recording.patterns[-1])) == ("11", 0)
    assert recording.units == ("2", "5", "10")


names = st.text(
    st.characters(categories=["L", "P", "Sm", "Sc"], max_codepoint=0x24F)
    | st.sampled_from("=+-@',\"#"),
    min_size=1,
    max_size=5,
)


@given(
    st.lists(names, min_size=3, max_size=3, unique=True),
    st.lists(st.integers(-9999, 99_999), max_size=6),
)
def test_any_names_survive_writing_and_reading(tmp_path_factory, texts, hundredths):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    pattern = bl.Spikes([0] * len(hundredths), [time / 100 for time in hundredths] * ms, 1)
    recording = bl.Recording([pattern], texts[:1], texts[1:2], texts[2:])
    bl.write_spikes(recording, path, overwrite=True)
    assert bl.read_spikes(path) == recording
    with open(path, encoding="utf-8", newline="") as file:
        assert not any(
            cell.startswith(tuple("=+-@")) for row in csv.reader(file) for cell in row[:3]
        )


@given(st.sampled_from(list(SAVED)), st.data())
def test_damage_gives_a_recording_or_our_error(read, way, data):
    content = SAVED[way]
    content = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(3):
        place = data.draw(st.integers(0, len(content)))
        content[place : place + data.draw(st.integers(0, 9))] = data.draw(
            st.binary(max_size=2) | st.sampled_from([b'"', b"\n", b",", b"#", b" "])
        )
    with warnings.catch_warnings(), contextlib.suppress(bl.InputError):
        warnings.simplefilter("ignore", bl.BrianlearnWarning)
        recording = read(bytes(content))
        assert len(recording.patterns) == len(recording.trials) > 0


def test_targets(tmp_path):
    path = tmp_path / "targets.csv"
    path.write_text("label,unit,time_ms\na,0,100\na,1,200\nb,1,50\nquiet,,\n")
    assert bl.read_targets(path) == {
        "a": bl.Spikes([0, 1], [100, 200] * ms, 2),
        "b": bl.Spikes([1], [50] * ms, 2),
        "quiet": bl.Spikes([], [] * ms, 2),
    }
    path.write_text("class;time_s\na;0,1\n")
    assert bl.read_targets(path) == {"a": bl.Spikes([0], [100] * ms, 1)}
