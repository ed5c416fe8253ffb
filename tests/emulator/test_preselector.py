"""Filters at the antenna, against SciPy's designs and a vendor's file."""

import numpy as np
import pytest
from analog_tools import line, tones
from scipy import signal

from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.filter import FilterSettings
from subnyq.emulator.blocks.preselector import PreselectorSettings
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.components.analog import Input
from subnyq.emulator.sim.components.preselector import Preselector
from subnyq.emulator.sim.components.sampling import Sampler
from subnyq.emulator.sim.graph import Receiver
from subnyq.errors import InputError
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.study.part_sweep import cases_at

BAND_PASS = signal.cheby1(3, 0.5, [890e6, 910e6], "bandpass", analog=True, output="zpk")


def s21(frequencies):
    """With 2 dB of loss and 1 ns of cable."""
    f = np.asarray(frequencies, float)
    return 10**-0.1 * signal.freqs_zpk(*BAND_PASS, f)[1] * np.exp(-2j * np.pi * f * 1e-9)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("filters") / "band.s2p"
    f = np.linspace(800e6, 1000e6, 201)
    rows = [
        f"{x / 1e9} 0 0 {abs(h)} {np.angle(h, deg=True)} 0 0 0 0"
        for x, h in zip(f, s21(f), strict=True)
    ]
    path.write_text("! made up\n# GHz S MA R 50\n" + "\n".join(rows))
    return path


def filtered(settings, source, rate, chips=2048, **options):
    receiver = Receiver(ClockSettings(rate=rate)).add("input", Input(source))
    receiver.add("preselector", Preselector(settings, **options), signal="input")
    receiver.add("sampler", Sampler(), signal="preselector")
    rails = Bench(rngs=Rngs(1)).record(receiver, chips, watch=["sampler"])["sampler"].values
    return rails[chips // 2 :] @ [1, 1j][: rails.shape[1]]


@pytest.mark.parametrize("error", [0, 0.005])
def test_an_iq_signal_sees_the_files_response_about_its_centre(file, error):
    settings = PreselectorSettings(touchstone=str(file), center="905MHz", corner_error=error)
    cycles = np.array([-300, -100, 20, 200]) / 1024
    y = filtered(settings, tones(*[(1, f, 0) for f in cycles], iq=True), 64e6)
    expected = s21((905e6 + 64e6 * cycles) / (1 + error))
    assert [line(y, f) for f in cycles] == pytest.approx(expected, abs=0.004)


def test_a_real_signal_sees_it_as_it_is_and_a_gap_in_the_data_is_warned_of(file):
    with pytest.warns(UserWarning, match="has data from 800 MHz to 1 GHz"):
        y = filtered(
            PreselectorSettings(touchstone=str(file)), tones((2, 230 / 1024, 0)), 4e9, 8192
        )
    assert line(y, 230 / 1024) == pytest.approx(s21([4e9 * 230 / 1024])[0], abs=0.004)


def test_the_loss_adds_thermal_noise_where_it_takes_the_signal(file):
    settings = PreselectorSettings(touchstone=str(file), center="915MHz")
    noise = filtered(settings, tones((0, 0, 0), iq=True), 64e6, 1 << 16, impedance=50)
    f, power = signal.welch(noise, 64e6, nperseg=256, detrend=False, return_onesided=False)
    for offset in (-15e6, 15e6):
        band = np.abs(f - offset) < 6e6
        expected = 1.380649e-23 * 290 * 50 * np.mean(1 - np.abs(s21(915e6 + f[band])) ** 2)
        assert np.mean(power[band]) == pytest.approx(expected, rel=0.06, abs=0)


@pytest.mark.filterwarnings("ignore:the back end does not equalise")
def test_a_study_knows_a_file_by_its_contents(file):
    setup = prepare("wideband", set={"preselector.touchstone": file})
    assert setup.settings().preselector.fit == setup.values["preselector.fit"] != ()
    assert not any("preselector.fit" in word for word in setup.flags())
    points = [{"preselector.touchstone": name} for name in (str(file), "")]
    cases = cases_at(prepare("wideband"), points, 1)
    assert [case.values["preselector.fit"] for case in cases] == [
        setup.values["preselector.fit"],
        (),
    ]


def test_a_vendors_low_pass_has_its_stated_corner(shared_data):
    settings = FilterSettings(touchstone=str(shared_data / "touchstone/LFCN-2352+_Plus25degC.s2p"))
    f = np.arange(25e6, 30e9, 25e6)
    assert f[np.argmax(np.abs(settings.response(f)) ** 2 < 10**-0.3)] == pytest.approx(
        24925e6, 2e-3
    )


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.s2p", None, "cannot be read"),
        ("a.s2p", "# MHz S MA R 50\n1 2 three", "must be a Touchstone file"),
        ("a.s2p", "# MHz S MA R 50\n1 0 0 1 0 1 0 0 0", "at least 8 frequencies, not 1"),
        ("a.s1p", "# MHz S MA R 50\n" + "".join(f"{k} 1 0\n" for k in range(9)), "2 ports, not 1"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, name, text, message):
    if text:
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        FilterSettings(touchstone=str(tmp_path / name))
