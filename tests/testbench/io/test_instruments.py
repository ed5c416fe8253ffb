"""Exports of oscilloscopes, logic analysers and simulators, written here in their layouts."""

import json
import pickle
from itertools import zip_longest

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subnyq.errors import InputError, SubnyqWarning
from subnyq.testbench.converter import measure_recording
from subnyq.testbench.io import open_recording, read_positions

CODES = np.round(2040 * np.sin(0.4 + 0.7311 * np.arange(300))).astype(int)
VOLTS, TIMES = CODES / 4000, (np.arange(300) - 20) * 1e-8


def rows(form):
    """A line for each sample, from its number n, time t, voltage v and code c."""
    return [
        form.format(n=n, t=t, us=1e6 * t, v=v, c=c, twos=c % 4096, offset=c + 2048)
        for n, (t, v, c) in enumerate(zip(TIMES, VOLTS, CODES.tolist(), strict=True))
    ]


def beside(left, right, fill=""):
    return [a + b for a, b in zip_longest(left, right, fillvalue=fill)]


@pytest.fixture
def opened(tmp_path):
    def save(*parts, name="a.csv", **options):
        lines = [line for part in parts for line in ([part] if isinstance(part, str) else part)]
        (tmp_path / name).write_text("\n".join(lines) + "\n", newline="\r\n")
        return open_recording(tmp_path / name, **options)

    return save


TEK_TDS = ["Record Length,3.000000e+02,,", "Sample Interval,1.000000e-08,,", ",,,", "Source,CH1,,"]
TEK_DPO = ['"Record Length",300,"Points",', '"Sample Interval",1e-008,s,', '"",,,']
SIGLENT = [
    "Record Length,Analog:300,,",
    "Sample Interval,CH1:0.00000001,,",
    "Vertical Units,CH1:V,,",
]
TEK_BLOCK = beside(TEK_TDS, rows("{t:17.12f},{v:10.5f},"), ",,,")
LAYOUTS = {  # the lines, and the names of the channels
    "Tektronix TDS": ([TEK_BLOCK], ()),
    "Tektronix TBS, two channels": ([[f"{row},{row}" for row in TEK_BLOCK]], ()),
    "Tektronix DPO7000": ([beside(TEK_DPO, rows("{t:.8e},{v}"), ",,,")], ()),
    "Tektronix MSO": (
        [
            "Model,MSO54\nChannel,CH1,,Channel,CH2",
            "Sample Interval,1.0e-08,,Sample Interval,1.0e-08",
            "Record Length,300\nZero Index,20.0\n,\nTIME,CH1,CH2",
            rows("{t:.8e},{v},{v}"),
        ],
        ("CH1", "CH2"),
    ),
    "Tektronix, for Mathcad": (["300\n1.0e-08\n20\n0.4", rows("{v}")], ()),
    "Tektronix, for MATLAB": (["300\n1.0e-08\n20\n0.4\n-2e-07", rows("{v}")], ()),
    "Rigol DS1000Z": (
        ["X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-2.0e-07,1.0e-08", rows("{n},{v},{v},")],
        ("CH1 (Volt)", "CH2 (Volt)"),
    ),
    "Rigol DS1000E": (["X,CH1,\nSecond,Volt,", rows("{t:.5e},{v},")], ("CH1 (Volt)",)),
    "Rigol DHO": (["CH1V,CH4V,t0 =-2e-07, tInc = 1e-08,", rows("{v},{v},,")], ("CH1V", "CH4V")),
    "Rigol DHO, one channel": (["CH1V,t0 =-2e-07, tInc = 1e-08,", rows("{v},,")], ("CH1V",)),
    "Rigol DHO, screen": (["Time(s),CH1V", rows("{t:+e},{v:+e}")], ("CH1V",)),
    "Keysight InfiniiVision": (
        ["x-axis,1,3\nsecond,Volt,Volt", rows("{t:+.5E},{v:+E},{v:+E}")],
        ("1 (Volt)", "3 (Volt)"),
    ),
    "Keysight Infiniium": (
        [",Channel 1\nRevision:,0\nPoints:,300\nXInc:,1.0E-08\nData:,", rows("{t:E},{v}")],
        (),
    ),
    "Keysight Infiniium, Y only": (["Points:,300\nXInc:,1.0E-08\nYUnits:,Volt", rows("{v}")], ()),
    "LeCroy": (
        [
            "LECROYWR625Zi,61392,Waveform\nSegments,1,SegmentSize,300",
            "Segment,TrigTime,TimeSinceSegment1\n#1,07-Mar-2024 07:39:21,0       \nTime,Ampl",
            rows("{t:.7e},{v}"),
        ],
        ("Ampl",),
    ),
    "LeCroy, spaces": (
        [
            "LECROYWR104MXi 52137 Waveform\nSegments 1 SegmentSize 300",
            "Segment TrigTime TimeSinceSegment1\n#1 03-Apr-2024 14:53:22 0\nTime Ampl",
            rows("{t:.7e} {v}"),
        ],
        ("Ampl",),
    ),
    "Siglent SDS1000X": (
        [
            "Record Length,Analog:300\nSample Rate,100000000.0\nVertical Scale,CH1: 0.05",
            "Horizontal Scale, 0.000010000\nSecond,Volt",
            rows("{t:.11f},{v}"),
        ],
        ("Volt",),
    ),
    "Siglent, settings beside": (
        [beside(SIGLENT, ["Source,CH1", "Second,Volt", *rows("{t:.11f},{v}")], ",,,")],
        ("CH1 (Volt)",),
    ),
    "PicoScope": (["Time,Channel A\n(us),(V)\n", rows("{us:.8f},{v}")], ("Channel A (V)",)),
    "PicoScope in German": (
        ["Zeit;Kanal A\n(us);(V)\n", [row.replace(".", ",") for row in rows("{us:.8f};{v:.8f}")]],
        ("Kanal A (V)",),
    ),
    "evaluation board, settings beside": (
        [
            "Samples,Magnitude,,Device,X1",
            beside(
                rows("{n},{v}"), [",,Date,1/13/2022", ",,Sample Frequency,100,MHz", ",,RMS,0.5"]
            ),
        ],
        ("Magnitude",),
    ),
    "settings straight above": (["Points,300\nSample Rate (MSPS),100", rows("{n},{v}")], ()),
    "settings above one column": (["Tone: 3 MHz\nSampling rate: 100 MHz", rows("{v}"), "End"], ()),
    "a remark": (["# bits=12, fs=100e6\nADC output", rows("{v}")], ("ADC output",)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", LAYOUTS)
def test_every_sample_the_rate_and_the_names(opened, make):
    parts, names = LAYOUTS[make]
    recording = opened(*parts)
    assert recording.channels == max(len(names), 1 + ("two channels" in make))
    np.testing.assert_allclose(recording.read()[:, -1], VOLTS, atol=1e-12)
    assert (recording.sample_rate, recording.channel_names) == (1e8, names)


def test_a_column_by_its_short_name(opened):
    parts, _ = LAYOUTS["Rigol DS1000Z"]
    for option in ({"variable": "ch2"}, {"channels": "CH2"}):
        assert opened(*parts, **option).channel_names == ("CH2 (Volt)",)


def test_time_overrules_the_rate_of_an_instrument_that_thinned_its_rows(opened):
    recording = opened("Sample Rate,1e9\nSecond,Volt", rows("{t:e},{v}"))
    assert recording.sample_rate == 1e8
    assert any("Sample Rate gives 1 GHz" in note for note in recording.notes)


@pytest.mark.parametrize("setting", ["Symbol rate,1e6", "Baud Rate: 9600", "FS = 2 V", "Rate,fast"])
def test_other_settings_give_no_rate(opened, setting):
    assert opened(setting, "code", rows("{c}")).sample_rate is None


def test_times_without_a_voltage_at_the_ends(opened):
    with pytest.warns(SubnyqWarning, match="hold only a time"):
        recording = opened("x-axis,1\nsecond,Volt\n-2.1E-07,", rows("{t:E},{v}"), "+2.8E-06,")
    assert np.array_equal(recording.read()[:, 0], VOLTS)


@pytest.mark.parametrize(
    ("header", "form", "gap", "message"),
    [
        ("code", "{c}", "", "the row is empty"),
        ("code", "{c}", '""', "the row is empty"),
        ("I,Q", "{c},{c}", ",", "the row is empty"),
        ("n,code", "{n},{c}", "100,", "column 2 is empty"),
        ("n,code", "{n},{c}", "101,5", "column n skips a number"),
        ("adc[11:0]", "{twos:03x}", "xxx", "a word amid the samples is unknown"),
        ("adc[11:0]", "{twos:012b}", "010201010101", "'010201010101' is not a binary word"),
    ],
)
def test_a_gap_is_named_and_never_closed(opened, header, form, gap, message):
    lines = rows(form)
    lines[100:102] = [gap] if "skips" in message else [gap, lines[101]]
    with pytest.raises(InputError, match=f"line 102: {message}"):
        opened(header, lines, radix="bin" if "binary" in message else None)


def test_empty_rows_that_hide_no_sample(opened):
    assert opened(rows("{c}\n")).samples == 300
    indexed = rows("{n},{c}")
    assert opened("n,code", indexed[:9], "", indexed[9:]).samples == 300


ILA = "Sample in Buffer,Sample in Window,TRIGGER,top/u_adc/data[11:0],otr"


@pytest.mark.parametrize(
    ("radix", "form"),
    [
        ("HEX", "{twos:03x}"),
        ("HEX", "{offset:03X}"),
        ("OCTAL", "{twos:04o}"),
        ("BINARY", "{offset:012b}"),
        ("BINARY", "{twos:012b}"),
        ("SIGNED", "{c}"),
        ("UNSIGNED", "{offset}"),
        ("UNSIGNED", "{twos}"),
    ],
)
@pytest.mark.parametrize("states_radix", [True, False])
def test_vivado_ila(opened, radix, form, states_radix):
    stated = [f"Radix - UNSIGNED,UNSIGNED,UNSIGNED,{radix},HEX"] * states_radix
    recording = opened(ILA, stated, rows("{n},{n},0," + form + ",0"))
    assert np.array_equal(recording.read()[:, 0] * 2048, CODES)
    assert recording.channel_names == ("top/u_adc/data[11:0]",)
    assert recording.rails == (-1, 2047 / 2048)


@pytest.mark.filterwarnings("ignore:.*column state")
def test_only_valid_rows_are_samples(opened):
    recording = opened(
        "Sample in Buffer,i[11:0],q[11:0],m_tvalid,state[1:0]",
        "Radix - UNSIGNED,HEX,SIGNED,HEX,ENUM",
        [
            f"{k},{CODES[k // 3] % 4096:03x},{-CODES[k // 3]},{int(k % 3 == 1)},RUN"
            for k in range(900)
        ],
        variable="i",
    )
    assert np.array_equal(recording.read()[:, 0] * 2048, CODES)


@pytest.mark.parametrize("grouped", [True, False])
def test_signal_tap(opened, grouped):
    bits = ", ".join(f"top|adc[{k}]" for k in range(11, -1, -1))
    lines = [
        f"{5 * (2 * k + clock + 1)}, {clock}, "
        + f"{code % 4096:03X}, " * grouped
        + "".join(f"{bit}, " for bit in f"{code % 4096:012b}")
        for k, code in enumerate(CODES)
        for clock in (1, 0)[::-1]
    ]
    with pytest.warns(SubnyqWarning, match="unknown words"):
        recording = opened(
            f"Groups:\ntop|adc[11..0] = {bits}\n\nData:",
            f"time unit: ns, clk, {'top|adc[11..0], ' * grouped}{bits}, ",
            "0, X, " + "XXX, " * grouped + "X, " * 12,
            lines,
        )
    assert np.array_equal(recording.read()[:, 0] * 2048, CODES)
    assert recording.sample_rate == 1e8


def icarus(form):
    return [f"// 0x{k:08x}\n" * (k % 16 == 0) + row for k, row in enumerate(rows(form))]


@pytest.mark.filterwarnings("ignore:.*unknown words")
@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("a.txt", [*icarus("{twos:03x}"), *["xxx"] * 400]),
        ("a.txt", icarus("{offset:012b}")),
        ("a.txt", rows("{twos:x}")),
        ("a.dat", ["adc", *rows("0x{twos:04X}")]),
        ("a.csv", ["n;word", *rows("{n};12'h{twos:03x}")]),
        (
            "a.mem",
            [
                "/* a\nb */ @10",
                *(" ".join(rows("{twos:03x}")[k : k + 7]) for k in range(0, 300, 7)),
            ],
        ),
        ("a.txt", ["// memory data file\n// format=oct dataradix=o", *rows("{twos:04o}")]),
    ],
)
def test_memory_dumps_and_logs(opened, name, lines):
    assert np.array_equal(opened(lines, name=name).read()[:, 0], CODES)


def test_a_dump_with_a_hole(opened):
    with pytest.raises(InputError, match="line 3: the address @9 leaves a gap"):
        opened("@0\n12 34\n@9\n56", name="a.hex")


def test_padded_decimals_stay_decimal(opened):
    assert np.array_equal(opened(rows("{offset:05d}")).read()[:, 0], CODES + 2048)
    idle = opened("n,code", [f"{n:04d},{1000 + n % 2}" for n in range(50)])
    assert idle.read(0, 2).tolist() == [[1000], [1001]]


def test_wrapped_codes_get_a_hint_that_works(opened):
    logged = [str(code % 65536) for code in CODES]
    assert "give --codes twos:16" in opened(logged).notes[-1]
    assert np.array_equal(opened(logged, codes="twos").read()[:, 0], CODES)
    assert np.array_equal(opened(logged, codes="twos:12").read()[:, 0] * 2048, CODES)
    assert not any("wrapped" in note for note in opened(rows("{offset}")).notes)
    with pytest.raises(InputError, match="which is no word of 10 bits"):
        opened(logged, codes="twos:10")


def test_codes_in_binary_files(tmp_path):
    (CODES // 16 + 128).astype("u1").tofile(tmp_path / "a.bin")
    assert "--codes offset:8" in open_recording(tmp_path / "a.bin", format="ri8").notes[-1]
    offset = CODES + 2048
    np.save(tmp_path / "a.npy", (offset ^ offset >> 1).astype("u2"))
    recording = pickle.loads(pickle.dumps(open_recording(tmp_path / "a.npy", codes="gray:12")))
    assert np.array_equal(recording.read()[:, 0] * 2048, CODES)


@given(st.floats(0.003, 0.497), st.floats(8, 2000), st.booleans(), st.booleans())
def test_the_code_format_is_told_at_any_frequency_and_level(tmp_path, cycles, peak, twos, noisy):
    noise = np.random.default_rng(0).normal(size=2000)
    wave = noise / 4 if noisy else np.sin(2 * np.pi * cycles * np.arange(2000) + 1)
    codes = np.round(peak * wave + noise).astype(int).clip(-2048, 2047)
    words = codes % 4096 if twos else codes + 2048
    (tmp_path / "a.csv").write_text("d[11:0]\nRadix - HEX\n" + "\n".join(f"{w:03x}" for w in words))
    assert np.array_equal(open_recording(tmp_path / "a.csv").read()[:, 0] * 2048, codes)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ila_binary.csv", {}),
        ("ila_hex.csv", {}),
        ("unsigned_codes.txt", {"codes": "twos"}),
        ("scope_side_settings.CSV", {}),
        ("scope_increment.csv", {"channels": "CH2"}),
    ],
)
def test_ideal_12_bit_sines_written_by_others(shared_data, name, options):
    path = shared_data.parent / "faults" / name
    if not path.exists():
        pytest.skip("the exports are not beside the real recordings")
    measurement = measure_recording(open_recording(path, **options))
    assert measurement.sinad_db == pytest.approx(73.97, abs=0.02)
    assert measurement.sample_rate == (1e8 if "scope" in name else None)


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ("Data Rate(kSPS),100000\nn,code", ""),
        ("Device,Sample Rate (MHz),Bits\nX1,100,12\n\nn,code", ""),
        ("n,code", "\nSample Rate,100 MHz\nBits,12"),
        ("n,code", "# fs = 100 MHz"),
    ],
)
def test_a_rate_under_its_name_or_under_the_samples(opened, above, below):
    recording = opened(above, rows("{n},{c}"), below)
    assert np.array_equal(recording.read()[:, 0], CODES)
    assert recording.sample_rate == 1e8


@pytest.mark.parametrize(
    "stated",
    [
        {"sample_rate": 100, "sample_rate_unit": "MHz"},
        {"sample_rate": {"value": 100, "unit": "MSPS"}},
        {"captures": [{"dt": "10 ns"}]},
    ],
)
def test_a_rate_in_json_keeps_its_unit(opened, stated):
    assert opened(json.dumps(stated | {"x": CODES.tolist()}), name="a.json").sample_rate == 1e8


def test_times_without_a_voltage_only_after_the_record(opened):
    with pytest.warns(SubnyqWarning, match="hold only a time"):
        recording = opened("x-axis,1\nsecond,Volt", rows("{t:E},{v}"), "+2.8E-06,")
    assert np.array_equal(recording.read()[:, 0], VOLTS)


def test_signal_tap_states_the_radix_of_a_group_and_may_count_rows_in_seconds(opened):
    recording = opened(
        "Groups:\nq[7..0] =, q[7], q[6],  hex\n\nData:\ntime unit: s, q[7..0], ",
        [f"{k}, {10 + k % 7}, " for k in range(50)],
    )
    assert (recording.read(0, 2)[:, 0] * 128).tolist() == [16, 17]
    assert recording.sample_rate is None


def test_narrow_codes_in_a_wide_probe_get_the_hint(opened):
    lines = ["Sample in Buffer,Sample in Window,d[15:0]\nUNSIGNED,UNSIGNED,HEX"]
    lines += rows("{n},{n},{twos:04x}")
    assert "give --codes twos:12" in opened(lines).notes[-1]
    assert np.array_equal(opened(lines, codes="twos:12").read()[:, 0] * 2048, CODES)


def test_a_unit_of_positions_in_any_title_or_remark(tmp_path):
    path = tmp_path / "a.csv"
    for text in ("positions_mm\nx,y\n0,0\n40,0\n", "x,y\n0,0\n40,0\n# all in mm\n"):
        path.write_text(text)
        assert read_positions(path)[1, 0] == 0.04
    path.write_text("Positions in km\nx,y\n0,0\n4,0\n")
    with pytest.raises(InputError, match="the unit must be m, cm, mm, um, in or ft, not 'km'"):
        read_positions(path)


@pytest.mark.parametrize("channels", [1, 2])
def test_pscope(opened, channels):
    recording = opened(
        "Version,115\nRetainers,0,1,300,1024,0,100.0,1,1\nCol,3,1\nRow,2,1\nDemoID,DC1,X1,0",
        [f"RawData,{k + 1},300,12,-2048,2047,100.0,-2.048e+03,2.047e+03" for k in range(channels)],
        rows(", ,".join(["{c}"] * channels)),
        "End",
        name="a.adc",
    )
    assert np.array_equal(recording.read(), np.column_stack([CODES] * channels))
