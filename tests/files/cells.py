"""One cell's sweeps for the readers to find again, and the files that hold them."""

import struct
from datetime import UTC, datetime

import numpy as np
import pynwb
from brian2 import ms, mV, pA

DT, SAMPLES = 0.1, 1280
TIME = np.arange(SAMPLES) * DT
#: Clampex holds for a 64th of the sweep, which is 20 samples, before its first epoch.
STEP = (np.arange(SAMPLES) >= 220) & (np.arange(SAMPLES) < 1020)
CURRENT = np.array([np.where(STEP, level, -10.0) for level in (-50, 50, 150)])
PEAKS = [[], [600], [400, 700, 900]]


def _voltage():
    voltage = np.full(CURRENT.shape, -71.0)
    for k in range(1, SAMPLES):
        voltage[:, k] = voltage[:, k - 1] + DT / 10 * (-70 + CURRENT[:, k] / 10 - voltage[:, k - 1])
    for row, peaks in zip(voltage, PEAKS, strict=True):
        for peak in peaks:
            row[peak - 2 : peak + 3] = -30, 10, 30, 10, -30
    return voltage.round(3)


VOLTAGE = _voltage()
#: What a clamp would show of the same cell: square steps, and a current with transients.
HELD = np.where(STEP, [[-90.0], [-50.0], [-30.0]], -70)
ANSWER = 5 * (HELD + 70) * (1 + 4 * np.exp(-np.abs(TIME - 22) / 3))


def assert_found(cell, sweeps=slice(None), current=CURRENT):
    assert cell.dt / ms == np.float64(DT)
    np.testing.assert_allclose(cell.voltage / mV, VOLTAGE[sweeps], atol=1e-4)
    np.testing.assert_allclose(cell.current / pA, current[sweeps], atol=1e-4)


def _packed(size, *fields):
    block = bytearray(size)
    for offset, layout, *values in fields:
        struct.pack_into(f"<{layout}", block, offset, *values)
    return block


#: type, level, its change, duration, its change, period, width
STEPS = [(1, -10, 0, 200, 0, 0, 0), (1, -50, 100, 800, 0, 0, 0)]


def output(unit="pA", epochs=STEPS, holding=-10, on=1, source=1, keeps=0, train=0, played=None):
    return locals()


def abf(
    path, channels=None, outputs=None, *, mode=5, listed=0, alternate=0, runs=1, telegraph=None
):
    """An ABF 2 file. `channels` are (name, unit, [sweep, sample])."""
    channels = channels or [("IN 0", "mV", VOLTAGE)]
    outputs = outputs or [output()]
    data = np.stack([each[2] for each in channels], axis=-1)
    count, size = len(data), data[0].size
    whole = any(each["played"] is not None for each in outputs)
    data = (data * 100).round().astype("<i2") if whole else data.astype("<f4")
    texts = [text for each in channels for text in each[:2]]
    texts += [text for k, each in enumerate(outputs) for text in (f"Cmd {k}", each["unit"])]
    protocol = _packed(
        512,
        (0, "hf", mode, 1000 * DT),
        (22, "4i", size, 0, count, runs),
        (110, "2f2i", 10, 10, 32768, 32768),
        (182, "h", alternate),
    )
    inputs = [
        _packed(
            128,
            (0, "3hf", k, telegraph is not None, 0, 1),
            (18, "h", telegraph or 0),
            (28, "f", 1),
            (40, "3f", 1000 / 32768, 0, 1),
            (74, "2i", 2 * k + 1, 2 * k + 2),
        )
        for k in range(len(channels))
    ]
    first = 2 * len(channels) + 1
    dacs = [
        _packed(
            256,
            (0, "h", k),
            (8, "4f", 400, each["holding"], 1, -4),
            (24, "4i", first + 2 * k, first + 2 * k + 1, *([1, 1] if whole else [0, 0])),
            (40, "3h", each["on"], each["source"], each["keeps"]),
            (60, "h", each["train"]),
        )
        for k, each in enumerate(outputs)
    ]
    epochs = [
        _packed(48, (0, "3h2f4i", n, k, *epoch))
        for k, each in enumerate(outputs)
        for n, epoch in enumerate(each["epochs"])
    ]
    sections = {
        0: [protocol],
        1: inputs,
        2: dacs,
        5: epochs,
        6: [bytes(64)] * listed,
        9: [b"\0\0" + "\0".join(texts).encode()],
        10: [each.tobytes() for each in data.ravel()],
        15: [struct.pack("<2i", k * size, size) for k in range(count)],
    }
    file = _packed(512, (0, "4s4b3I", b"ABF2", 0, 0, 6, 2, 512, count, 20200101))
    struct.pack_into("<H", file, 30, not whole)
    if whole:  # 400 pA for each volt, of which 10 are 32768 steps
        file += (outputs[0]["played"] / 4000 * 32768 + 4).round().astype("<i2").tobytes()
    for number, entries in sections.items():
        file += bytes(-len(file) % 512)
        place = len(file) // 512, len(entries[0]) if entries else 0, len(entries)
        struct.pack_into("<IIq", file, 76 + 16 * number, *place)
        file += b"".join(entries)
    path.write_bytes(file)
    return path


def abf1(path, version=1.83, extra=()):
    """An ABF 1 file whose second output is the command, without a list of its sweeps."""
    header = _packed(
        6144,
        (0, "4sfhihi", b"ABF ", version, 5, VOLTAGE.size, 0, 3),
        (20, "i", 20050101),
        (40, "i", 12),
        (100, "h", 1),
        (120, "hf", 1, 1000 * DT),
        (138, "4i", SAMPLES, 0, 3, 1),
        (410, "16h", 0, *[-1] * 15),
        (442, "10s", b"Vm        "),
        (602, "8s", b"mV      "),
        (1346, "8s8s", b"mV      ", b"nA      "),
        (1394, "2f", 0, -0.01),
        (2296, "4h", 0, 1, 1, 1),
        (2328, "2h", 1, 1),
        (2388, "2f", -0.01, -0.05),
        (2468, "2f", 0, 0.1),
        (2548, "2i", 200, 800),
        *extra,
    )
    path.write_bytes(header + VOLTAGE.astype("<f4").tobytes())
    return path


def igor(path, values, unit, step=DT / 1000, time_unit="s"):
    """A binary wave of version 5."""
    data = np.asarray(values, "<f4").tobytes()
    wave = _packed(
        320,
        (12, "ih", len(values), 2),
        (28, "4s", b"wave"),
        (68, "i", len(values)),
        (84, "4d", step, 1, 1, 1),
        (148, "4s4s", unit.encode(), time_unit.encode()),
    )
    header = _packed(64, (0, "hhi", 5, 0, 320 + len(data))) + wave
    struct.pack_into("<H", header, 2, -int(np.frombuffer(header, "<u2").sum()) % 65536)
    path.write_bytes(header + data)
    return path


def nwb(path, sweeps=None, *, tabled=False):
    """An NWB file. Each of the `sweeps` is what differs from the cell's sweep of that number."""
    file = pynwb.NWBFile("a cell", "1", datetime(2020, 1, 1, tzinfo=UTC))
    device, kinds = file.create_device("amplifier"), pynwb.icephys
    for k, changes in enumerate(sweeps or [{}] * 3):
        own = {"v": VOLTAGE[k % 3], "i": CURRENT[k % 3], "electrode": "e0", "rate": 1000 / DT}
        own |= {"kind": "CurrentClamp", "protocol": "steps", "number": not tabled} | changes
        if own["electrode"] not in file.icephys_electrodes:
            file.create_icephys_electrode(name=own["electrode"], description="", device=device)
        shared = {
            "electrode": file.icephys_electrodes[own["electrode"]],
            "gain": 1.0,
            "rate": own["rate"],
            "starting_time": 0.0 if tabled or own["number"] else 2.0 * k,
            "sweep_number": np.uint32(k) if own["number"] else None,
        }
        scales = (1e-12, 1e-3) if own["kind"] == "VoltageClamp" else (1e-3, 1e-12)
        more = {"bias_current": own["bias"]} if "bias" in own else {}
        response = getattr(kinds, f"{own['kind']}Series")(
            name=f"response {9 - k}",
            data=own["v"] + 70,
            conversion=scales[0],
            offset=-70 * scales[0],
            stimulus_description=own["protocol"],
            **shared | more,
        )
        file.add_acquisition(response)
        if own["i"] is not None:
            stimulus = getattr(kinds, f"{own['kind']}StimulusSeries")(
                name=f"stimulus {k}", data=own["i"], conversion=scales[1], **shared
            )
            file.add_stimulus(stimulus)
            if tabled:
                file.add_intracellular_recording(
                    electrode=shared["electrode"], stimulus=stimulus, response=response
                )
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(file)
    return path


def long_table(voltage=VOLTAGE, current=CURRENT):
    """The columns of a table with its sweeps one below another."""
    return {
        "sweep": np.repeat(np.arange(len(voltage)), SAMPLES),
        "time_ms": np.tile(TIME.round(6), len(voltage)),
        "voltage_mV": voltage.ravel(),
        "current_pA": current.ravel(),
    }
