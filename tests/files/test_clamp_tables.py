import numpy as np
import pandas as pd
import pytest
from brian2 import kHz, ms

from brianlearn.errors import InputError
from brianlearn.files.clamp.reading import read_current_clamp as read
from tests.files import cells
from tests.files.cells import CURRENT, TIME, VOLTAGE, assert_found
from tests.files.samples import said

LONG = pd.DataFrame(cells.long_table())


@pytest.fixture
def table(tmp_path):
    def table(columns, above="", **style):
        text = pd.DataFrame(columns).to_csv(**{"index": False} | style)
        (path := tmp_path / "cell.csv").write_text(above + text, encoding="utf-8")
        return path

    return table


def wide(voltage="V{} (mV)", current="I{} (pA)"):
    columns = {voltage.format(k + 9): row for k, row in enumerate(VOLTAGE)}
    columns |= {current.format(k + 9): CURRENT[k] for k in (2, 0, 1)}
    return {"time_ms": TIME} | columns


@pytest.mark.parametrize(
    ("names", "scales"),
    [
        (["sweep", "time_ms", "voltage_mV", "current_pA"], [1, 1, 1]),
        (["Sweep No", "Time (s)", "Vm [V]", "I_inj (A)"], [1e-3, 1e-3, 1e-12]),
        (["trial", "t/µs", "membrane potential in µV", "stimulus (nA)"], [1e3, 1e3, 1e-3]),
        (["episode", "t_ms", "IN 0 (mV)", "current_A"], [1, 1, 1e-12]),
    ],
)
def test_names_and_units(table, names, scales):
    with said():
        assert_found(read(table((LONG * [1, *scales]).set_axis(names, axis=1))))


@pytest.mark.parametrize(
    "style",
    [
        {"sep": ";", "decimal": ","},
        {"sep": "\t", "above": "Cell 3, current steps\n\n"},
        {"sep": " ", "above": "# voltage in mV\n"},
        {"index": True},
        {"index": True, "index_label": False},
        {"header": False, "above": "sweep,time,V,I\n,ms,mV,pA\n"},
        {"header": False, "above": "sweep,time_ms,V (mV),current_pA\n-,(ms),(mV),(pA)\n"},
    ],
)
def test_ways_to_save_it(table, style):
    assert_found(read(table(LONG, **style)))


def test_a_workbook(tmp_path):
    LONG.to_excel(path := tmp_path / "cell.xlsx", index=False)
    assert_found(read(path))


def test_ways_to_tell_sweeps_apart(table):
    assert_found(read(table(LONG.drop(columns="sweep"))))
    assert_found(read(table(LONG[LONG.sweep == 2].drop(columns="sweep"))), [2])
    assert_found(read(table(LONG.sort_values(["time_ms", "sweep"]))))
    assert_found(read(table(LONG.assign(time_ms=LONG.time_ms + 1000 * LONG.sweep))))
    named = LONG.assign(sweep=np.repeat(["c", "a", "b"], 1280)).rename(columns={"sweep": "run"})
    assert read(table(named), sweep_column="run").names == ("c", "a", "b")


@pytest.mark.parametrize(
    "names", [(), ("Trace #{} (mV)", "Trace #{} (pA)"), ("sweep{}_voltage_mV", "current_pA_{}")]
)
def test_sweeps_side_by_side(table, names):
    assert_found(read(table(wide(*names))))


def test_side_by_side_with_own_times_and_lengths(table):
    parts = [LONG[LONG.sweep == k].iloc[:n, 1:] for k, n in enumerate([1280, 700, 1280])]
    cell = read(table(pd.concat([each.reset_index(drop=True) for each in parts], axis=1)))
    assert cell.lengths.tolist() == [1280, 700, 1280]
    assert [len(each) for each in cell.spikes()] == [0, 1, 3]


def test_two_places_in_a_cell_are_not_sweeps(table):
    columns = {"t_ms": TIME, "V_dend (mV)": VOLTAGE[0], "V_soma (mV)": VOLTAGE[2]}
    path = table(columns | {"I (pA)": CURRENT[2]})
    with pytest.raises(InputError, match="do not pair up"):
        read(path)
    assert_found(read(path, voltage="V_soma"), [2])
    assert_found(read(path, voltage="V*"), [0, 2], CURRENT[[2, 2, 2]])


def test_no_unit_is_guessed(table):
    path, options = table(LONG.set_axis(["sweep", "time", "voltage", "current"], axis=1)), {}
    for name, unit in (("voltage_unit", "mV"), ("current_unit", "pA"), ("time_unit", "ms")):
        with pytest.raises(InputError, match=f"has no unit.*{name}"):
            read(path, **options)
        options[name] = unit
    assert_found(read(path, **options))
    for wrong in ({"voltage_unit": "V"}, {"current_unit": "A"}, {"time_unit": "s"}):
        with pytest.raises(InputError, match=next(iter(wrong))):
            read(path, **options | wrong)


def test_without_times_or_a_header(table):
    with pytest.raises(InputError, match=r"no column of times.*sample_rate"):
        read(path := table(LONG.drop(columns="time_ms")))
    assert_found(read(path, sample_rate=10 * kHz))
    assert_found(read(table(LONG.drop(columns="time_ms"), "# sampling rate: 10 kHz\n")))
    columns = {"sweep_column": "1", "time_column": "2", "voltage": "3", "current": "4"}
    units = {"time_unit": "ms", "voltage_unit": "mV", "current_unit": "pA"}
    assert_found(read(table(LONG, header=False), **columns, **units))


def test_rounded_times(table):
    with said():
        cell = read(table(LONG.assign(time_ms=(LONG.time_ms / 3).round(3))[:-301]))
    assert cell.dt / ms == pytest.approx(1 / 30, rel=1e-4)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (LONG.drop(index=50), "line 52: the time goes from 4.9 to 5.1"),
        (LONG.drop(columns="sweep").iloc[[*range(50), 51, 50, *range(52, 99)]], "line 5[234]"),
        (LONG.assign(voltage_mV=LONG.voltage_mV.mask(LONG.index == 7)), "line 9: has no number"),
        (LONG.drop(columns="current_pA"), "has no current: none of its columns"),
        (LONG.rename(columns={"current_pA": "current_pA (nA)"}), "has no unit"),
        (LONG.assign(current_pA=0), "has no current: the column 'current_pA' is 0"),
        (LONG.drop(columns="voltage_mV"), "a current but no voltage"),
        (cells.long_table(cells.HELD, cells.ANSWER), "voltage clamp"),
        (LONG.assign(cell=LONG.sweep % 2), "names several cells"),
        ({"unit": [1, 2], "time_ms": [3, 4]}, "no column of voltage or current"),
    ],
)
def test_refused(table, columns, message):
    with pytest.raises(InputError, match=message):
        read(table(columns))
