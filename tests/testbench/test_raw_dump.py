"""``subnyq estimate DUMP --scenario``: logs that start anywhere give the right answer or none."""

import warnings
from binascii import crc_hqx
from functools import cache

import numpy as np
import pytest
from cli_tools import subnyq
from hypothesis import given
from hypothesis import strategies as st

from subnyq.emulator.core.lfsr import Lfsr
from subnyq.errors import InputError
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.study import offline
from subnyq.testbench.study.raw_dump import read_dump
from subnyq.testbench.trial import Point, Trial

pytestmark = pytest.mark.filterwarnings("ignore::subnyq.errors.SubnyqWarning")

PACKET, FRAME = 40, 8  # bytes in a packet and packets in a frame of the default wideband
GARBAGE = b"boot ok\r\n\x1a\xcf" + np.random.default_rng(0).bytes(99)
GATED = {"sampler.keep": 0.5, "signal.pattern": "random"}


def acquired(scenario, values):
    trial = Trial(Point(prepare(scenario, set=values)))
    return trial, bytes(trial.capture().streams["main"])


@cache
def wideband(first=0):
    """Four frames from a core that was reset `first` packets earlier, and their true spectra."""
    seed = Lfsr.maximal(31).state_after(first * 32 * 8)
    trial, data = acquired("wideband", {"signal.frames": 4, "lfsr.seed": seed})
    trial.run(["block_sbl"])
    return renumbered(data, first), trial.results["block_sbl"].spectra


def renumbered(data, first, source=0, size=PACKET):
    bodies = [
        source.to_bytes(2) + ((first + k) % 65536).to_bytes(2) + data[at + 6 : at + size - 2]
        for k, at in enumerate(range(0, len(data), size))
    ]
    return b"".join(b"\x1a\xcf" + body + crc_hqx(body, 0xFFFF).to_bytes(2) for body in bodies)


@pytest.fixture
def dump(tmp_path):
    def write(data):
        (tmp_path / "log.bin").write_bytes(data)
        return tmp_path / "log.bin"

    return write


def spectra(path, **options):
    capture = read_dump(path, prepare("wideband"), **options)
    return offline.estimate(capture, None, ["block_sbl"]).estimates["block_sbl"].spectra


def observed(path, scenario, values, **options):
    setup = prepare(scenario, set=values)
    capture = read_dump(path, setup, **options)
    design = setup.scenario.settings.with_values(capture.design, check=False)
    return setup.scenario.decode(design, capture)


@pytest.mark.parametrize(("cut", "first_frame"), [(0, 0), (3, 1), (FRAME * PACKET + 17, 2)])
def test_a_dump_from_mid_frame_gives_the_spectra_of_its_whole_frames(dump, cut, first_frame):
    data, expected = wideband()
    path = dump(GARBAGE + data[cut:] + data[:25])
    np.testing.assert_array_equal(spectra(path), expected[first_frame:])


def test_one_frame_may_lack_a_packet(dump):
    data, expected = wideband()
    found = spectra(dump(data[5 : FRAME * PACKET]))
    assert np.linalg.norm(found - expected[:1]) < 0.05 * np.linalg.norm(expected[0])


def test_the_wrap_inside_a_dump_is_followed(dump):
    data, expected = wideband(65536 - 2 * FRAME)
    np.testing.assert_array_equal(spectra(dump(data)), expected)


def test_a_dump_from_past_the_wrap_needs_wraps(dump):
    data, expected = wideband(3 * 65536 + FRAME)
    for wrong in (None, 2):
        with pytest.raises(InputError, match=r"do not fit the chips.*--wraps N"):
            spectra(dump(data), wraps=wrong)
    np.testing.assert_array_equal(spectra(dump(data), wraps=3), expected)


def test_a_reset_does_not_splice_two_runs(dump):
    data, expected = wideband()
    for earlier in (wideband(FRAME)[0], renumbered(data, 40_000), renumbered(data, 65_000)):
        with pytest.warns(match="into 2 parts"):
            found = spectra(dump(earlier[: 20 * PACKET] + data))
        np.testing.assert_array_equal(found, expected)


def test_gated_samples_are_put_at_their_times(dump):
    trial, data = acquired("hopping", {**GATED, "signal.samples": 800})
    whole = trial.scenario.decode(trial.point.settings, trial.capture())
    part = observed(dump(data[10 * 24 - 3 :]), "hopping", GATED)
    start = np.flatnonzero(whole.present)[10 * 4 - 1] + 1
    np.testing.assert_allclose(part.y[: 800 - start], whole.y[start:] * trial.truth.gain)
    with pytest.raises(InputError, match="do not fit the chips"):
        observed(dump(data), "hopping", {**GATED, "lfsr.seed": 12345})


def test_a_gated_dump_too_short_to_check_must_be_placed(dump):
    path = dump(acquired("hopping", {**GATED, "signal.samples": 100})[1][3:])
    with pytest.raises(InputError, match="too short to confirm its chips: give --wraps 0"):
        observed(path, "hopping", GATED)
    with pytest.warns(match="not confirmed"):
        observed(path, "hopping", GATED, wraps=0)


def test_holes_weighs_each_window_by_its_own_chips(dump):
    values = {"graph.subchannels": 200, "detector.equalise": True}
    trial, data = acquired("holes", {**values, "window.frames": 6})
    whole = trial.scenario.decode(trial.point.settings, trial.capture()).y[0]
    part = observed(dump(data[2 * len(data) // 7 + 3 :]), "holes", {**values, "window.frames": 2}).y
    assert part.shape == (2, len(whole), 2)
    found, expected = np.hstack(part), whole[:, 2:]
    # The filter remembers a little of the chips before the opening window.
    np.testing.assert_allclose(found / found.std(), expected / expected.std(), rtol=0.03)


def test_doa_from_a_scenario_file(dump, tmp_path):
    values = {"adc.bits": 8, "signal.angles": [-20, 31]}
    (tmp_path / "a.toml").write_text('scenario = "doa"\nadc.bits = 8\nsignal.angles = [0, 5]')
    path = dump(acquired("doa", values)[1][1000:] + GARBAGE)
    options = ["--scenario", tmp_path / "a.toml", "--estimator=music", "--out", tmp_path / "out"]
    (row,) = subnyq("estimate", path, *options, "--json").json["rows"]
    np.testing.assert_allclose(row["estimate"]["angles"], [-20, 31], atol=0.3)


@pytest.mark.parametrize("values", [{"threshold.spread": 0.1}, {"network.exact": True}])
def test_a_network_is_rebuilt_from_its_serial_numbers(dump, values):
    trial, data = acquired("frugal", values)
    whole = trial.scenario.decode(trial.point.settings, trial.capture())
    part = observed(dump(GARBAGE + data[3:] + data[-50:]), "frugal", values)
    for name in ("filters", "bits", "thresholds"):
        np.testing.assert_array_equal(getattr(part, name), getattr(whole, name)[1:])
    with pytest.raises(InputError, match="but the dump has reports from"):
        observed(dump(data), "frugal", {**values, "network.sensors": 99})
    with pytest.raises(InputError, match="must be fixed, not adaptive"):
        observed(dump(data), "frugal", {**values, "threshold.mode": "adaptive"})


def test_a_logged_blocker_test_gives_the_figures_of_its_capture(dump):
    trial, data = acquired("blocker", {})
    trial.run(["tabu"])
    done = subnyq("estimate", dump(data[5:] + GARBAGE), "--scenario=blocker", "--json")
    (row,) = done.json["rows"]
    assert row["estimate"]["rejection_db"] == trial.results["tabu"].rejection_db
    with pytest.raises(InputError, match="packets 2 to 299 after the reset, not 0 to 99"):
        observed(dump(data[:1200]), "blocker", {})


@pytest.mark.parametrize("periods", [-3, 3, 10, 20, 30, 40])
def test_a_blocker_test_out_of_step_is_refused(dump, periods):
    data = acquired("blocker", {})[1]
    shifted = renumbered(data[12 * periods :] + data[: 12 * periods], 0, size=12)
    with pytest.raises(InputError, match="Start the stimulus at the core's reset"):
        observed(dump(shifted), "blocker", {})


@pytest.mark.parametrize(
    ("edit", "options", "message"),
    [
        (lambda data: b"", "", "its 0 bytes lack the sync word"),
        (lambda data: data.hex().encode(), "", "must be binary, not text"),
        (lambda data: data[:30], "", "no sync word starts 40 bytes whose CRC holds"),
        (lambda data: data[:120], "", "whole frames of 8 packets, but packets 0 to 2 hold 0"),
        (lambda data: data + renumbered(data, 0, 7), "", "has the source ids 0, 7"),
        (lambda data: data[:40] + renumbered(data[:80], 999), "", "not 3 of 1001"),
        (lambda data: b"subnyq capture 1\n" + data, "", "leave out --scenario"),
        (bytes, "--set=aic.branches=4", "its packets have 40 bytes and this design's 24"),
        (bytes, "--set=adc.bits=9", "and adc.bits gives 9"),
        (bytes, "--set=lfsr.seed=99", "other parameters, such as lfsr.seed"),
        (bytes, "--set=aic.window=16", "do not fit the chips"),
        (bytes, "--set=calibration.enabled=true", "holds no calibration record"),
        (bytes, "--wraps=-1", "wraps must be 0 to"),
        (bytes, "--scenario=blocker", "its packets have 40 bytes and this design's 12"),
    ],
)
def test_refusals(dump, edit, options, message):
    done = subnyq("estimate", dump(edit(wideband()[0])), "--scenario=wideband", *options.split())
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_flags_of_a_dump_need_its_scenario(dump):
    path = dump(wideband()[0])
    assert "a raw dump needs --scenario" in subnyq("estimate", path).err
    assert "--wraps describes a raw dump" in subnyq("estimate", path, "--wraps=0").err
    options = ["--scenario=wideband", "--set=lfsr.seed=99", "--estimator=block_sbl", "--unchecked"]
    with pytest.warns(match="not confirmed"):
        read_dump(path, prepare("wideband"), check=False)
    assert subnyq("estimate", path, *options).status == 0


@given(st.lists(st.binary(max_size=50) | st.tuples(st.integers(0, 1280), st.integers(0, 1280))))
def test_any_splice_is_read_or_refused(dump, pieces):
    data = wideband()[0]
    path = dump(b"".join(p if isinstance(p, bytes) else data[min(p) : max(p)] for p in pieces))
    try:
        with warnings.catch_warnings(action="ignore"):
            capture = read_dump(path, prepare("wideband"), check=False)
    except InputError:
        return
    assert 1 <= capture.design["signal.frames"] <= 4
