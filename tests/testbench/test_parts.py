"""Part files, sweeps over them, the line-up and the power."""

import shlex
import tomllib
from pathlib import Path

import pytest
from cli_tools import subnyq

import subnyq as package
from subnyq.emulator.blocks.amplifier_settings import ADDED
from subnyq.errors import InputError
from subnyq.scenarios.framework.extensions import REGISTERED
from subnyq.scenarios.framework.power import receiver_power
from subnyq.scenarios.framework.registry import get_scenario, scenario_names
from subnyq.testbench.config.part_file import Part, part_text, read_part
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.study.part_sweep import check_rivals
from subnyq.testbench.study.sensitivity import sensitivity_cases
from subnyq.testbench.trial import Point, Trial

FROZEN = Path(__file__).parents[1] / "formats" / "part-1.toml"
pytestmark = pytest.mark.filterwarnings("ignore:.*keeps its scene near")
QUICK = ["--estimator", "block_sbl", "--trials", 2, "--workers", 1]


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, rate=None, **blocks):
    values = {f"{block}.{key}": v for block, table in blocks.items() for key, v in table.items()}
    Path(name).write_text(part_text(Part(Path(name).stem, values, rate)))
    return name


def test_part_file_1():
    part = read_part(FROZEN)
    assert (part.name, part.rate) == ("Example ADC", 125e6)
    adc = prepare("wideband", parts=FROZEN).settings().adc
    assert (adc.bits, adc.full_scale, adc.snr_db, adc.core_gains) == (14, 1, 67.5, (1e-4, -1e-4))


def test_the_example_parts_make_a_receiver():
    parts = sorted((Path(__file__).parents[2] / "examples" / "parts").glob("*.toml"))
    names = [row.stage for row in package.lineup("monitor", parts=parts).rows]
    assert names == ["input", "Driver", "LNA"]


def test_a_written_part_reads_back_whatever_its_text():
    name, fit = 'a "b"\n[adc]\x7f', {"adc.noise": [1e-3, float("inf")], "files": {"x y": "\\"}}
    text = part_text(Part(name, {"adc.curve": (0.1, -2e-5)}, fit=fit), {"adc.curve": "a\nbits = 3"})
    expected = {"version": 1, "part": name, "adc": {"curve": [0.1, -2e-5]}, "fit": fit}
    assert tomllib.loads(text) == expected


@pytest.mark.parametrize(
    "values", [[], ["adc.bits=14", "clock.rate=125MHz", "adc.full_scale=2Vpp"]]
)
def test_snr_and_sfdr_read_as_they_were_entered(values):
    values = [f"--set={value}" for value in (*values, "adc.snr_db=67.5", "adc.sfdr_db=78")]
    measured = subnyq("characterize", *values, "--set=signal.samples=32768", "--json").json
    assert measured["snr_db"] == pytest.approx(67.5, abs=0.15)
    assert measured["sfdr_db"] == pytest.approx(78, abs=0.5)


def test_layers_override_in_order_and_a_part_replaces_another_wholly():
    Path("design").mkdir()
    Path("design/pn.csv").write_text("Offset (kHz);L (dBc/Hz)\n1;-100,5\n1000;-135\n")
    write("design/clock.toml", 1e8, clock={"phase_noise_table": "pn.csv"})
    write("design/old.toml", adc={"bits": 8, "noise": 0.01, "dnl": 0.5})
    Path("design/rx.toml").write_text(
        'scenario = "wideband"\nparts = ["old.toml", "clock.toml"]\n[adc]\nbits = 9\noffset = 0.1'
    )
    assert prepare("design/rx.toml").settings().adc.bits == 9
    new = write("new.toml", adc={"bits": 14, "snr_db": 70})
    setup = prepare("design/rx.toml", parts=[new], set={"adc.snr_db": 65})
    assert setup.settings().changes() == {
        "adc.bits": 14,
        "adc.offset": 0.1,
        "adc.snr_db": 65,
        "clock.phase_noise_table": "1kHz:-100.5,1MHz:-135",
        "clock.table_carrier": 1e8,
    }
    assert {path.name for path in setup.inputs} >= {"pn.csv", "old.toml", "new.toml"}


def test_a_value_overrides_one_that_a_part_gives_in_another_unit():
    assert (
        prepare("wideband", parts=FROZEN, set={"adc.full_scale": 3}).settings().adc.full_scale == 3
    )
    setup = prepare("wideband", parts=FROZEN)
    check_rivals(setup, {"adc.full_scale": "2,3"})
    assert setup.settings({"adc.full_scale": 2}).adc.full_scale == 2


def test_a_figure_displaces_a_presets_value_but_not_the_users():
    adc = prepare("wideband", preset="realistic", set={"adc.snr_db": 55}).settings().adc
    assert (adc.noise, adc.snr_db, adc.bits) == (0, 55, 10)
    part = write("a.toml", adc={"snr_db": 55})
    for flags in (["run", "--set", "adc.noise=1mV"], ["sweep", "--vary", "adc.noise=0,1mV"]):
        done = subnyq(flags[0], "wideband", "--part", part, *flags[1:])
        assert done.status == 2
        assert all(words in done.err for words in ("adc.snr_db", "adc.noise", "two ways"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2\n[adc]\nbits = 8", "newer than version 1"),
        ("bits = 8", "Parameters go in the table of their block"),
        ("[adc]\nsnr = 60", "bad.toml: unknown parameter 'adc.snr'; did you mean adc.snr_db"),
        ("[adc]\nbits = 99", "bad.toml: adc.bits must be 1 to 24 bits, not 99"),
        ('rate = "fast"\n[adc]\nbits = 8', "rate must be a number in Hz"),
        ('scenario = "wideband"', "it is a scenario file"),
        ('part = "x"', "must set a parameter"),
        ('[clock]\nspurs = "gone.csv"', "there is no file"),
    ],
)
def test_a_bad_part_file_is_refused(text, message):
    Path("bad.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        prepare("wideband", parts=["bad.toml"])


def test_a_converter_beyond_its_rate_is_warned_of():
    with pytest.warns(UserWarning, match="hold at 1 MHz, but here it converts at"):
        prepare("wideband", parts=[write("slow.toml", 1e6, adc={"bits": 16})])


def test_a_small_converter_is_warned_of_and_a_fitted_gain_keeps_its_snr():
    part = write("a.toml", adc={"bits": 16, "full_scale": 0.5, "noise": 1e-3})
    quick = {"estimators": "block_sbl", "trials": 1, "workers": 1}
    with pytest.warns(UserWarning, match="so a will clip at its 500 mV"):
        results = package.sweep("wideband", {"part": part}, fit_gain=True, **quick)
    fitted = results.plan.cases[0].fitted
    assert fitted["adc.full_scale"] > 1.5
    assert fitted["adc.noise"] / fitted["adc.full_scale"] == pytest.approx(1e-3 / 0.5)


def test_one_command_compares_converters_and_never_reuses_an_edited_one():
    write("a.toml", adc={"bits": 8, "snr_db": 35, "power": 2})
    write("b.toml", adc={"bits": 12, "enob": 9})
    quick = {"estimators": "block_sbl", "trials": 2, "workers": 1, "out": "s"}

    def errors(rows):
        return [row["metrics"]["nmse_db"]["value"] for row in rows]

    results = package.sweep("wideband", {"part": "a.toml,b.toml"}, **quick)
    rows = results.document()["rows"]
    assert [row["params"] for row in rows] == [{"part": "a.toml"}, {"part": "b.toml"}]
    alone = subnyq("run", "wideband", "--part", "a.toml", *QUICK, "--json").json["rows"]
    assert errors(rows)[0] == errors(alone)[0] > errors(rows)[1] + 10
    own, merit = results.pareto()["power_basis"]
    assert "ADC: own figure (2 W each)" in own
    assert "ADC: figure of merit (Walden 200 fJ" in merit
    write("a.toml", adc={"bits": 12, "enob": 9})
    edited = package.sweep("wideband", {"parts": [Path("a.toml")]}, **quick)
    assert edited.rows[0].metrics["nmse_db"].value == errors(rows)[1]


def test_a_sweep_over_tables_gives_a_command_that_repeats_it():
    Path("pn.csv").write_text("1e6,-90\n1e8,-110\n")
    vary = {"clock.phase_noise_table": "off,pn.csv,[1MHz:-80,100MHz:-100]"}
    results = package.sweep("wideband", vary, estimators="block_sbl", trials=1, workers=1)
    again = subnyq(*shlex.split(results.plan.command)[1:], "--workers", 1, "--json").json["rows"]
    assert [row["params"] for row in again] == [row.params for row in results.rows]
    errors = [row["metrics"]["nmse_db"]["value"] for row in again]
    assert errors == sorted(set(errors))


def test_amplifier_parts_cascade_and_the_line_up_agrees_with_the_emulator():
    parts = [
        write("lna.toml", amplifier={"gain": 20, "noise_figure": 1, "oip3": 30, "power": 0.2}),
        write("pad.toml", amplifier={"gain": -10, "noise_figure": 10}),
        write("vga.toml", amplifier={"gain": 20, "noise_figure": 10, "iip3": 20, "op1db": 25}),
    ]
    flags = [*(f"--part={part}" for part in parts), "--level=-40dBm", "--bandwidth=1MHz"]
    report = subnyq("lineup", "wideband", *flags, "--json").json
    assert [row["stage"] for row in report["rows"]] == ["input", "lna", "pad", "vga"]
    last = report["rows"][-1]
    # By hand: F = 1.259 + 9 / 100 + 9 / 10, and 1 / IIP3 = 1 / 10 + 10 / 100 in milliwatts.
    expected = {"level_dbm": -10, "noise_figure_db": 3.52, "noise_dbm": -80.46, "iip3_dbm": 6.99}
    assert {key: last[key] for key in expected} == pytest.approx(expected, abs=0.01)
    for key, measured in report["emulated"].items():
        assert measured == pytest.approx(last[key], abs=0.1)
    assert report["rows"][1]["ip1db_dbm"] == pytest.approx(10 - 9.64, abs=0.01)
    assert "lna: own figure" in report["power_basis"]
    assert "vga: figure of merit" in report["power_basis"]
    assert "6.99" in subnyq("lineup", "wideband", *flags).out


def test_power_by_hand():
    scenario = get_scenario("wideband")
    design = {"aic.branches": 4, "aic.window": 16, "signal.real": False, "clock.power": 0.3}
    # Eight converters at 62.5 MS/s, and eight mixers at 1 GHz.
    for bits, joules in ((8, 200e-15 * 2**8), (14, 10 ** ((6.0206 * 14 + 1.761 - 160) / 10) / 2)):
        power = receiver_power(scenario, scenario.settings.with_values(design | {"adc.bits": bits}))
        assert power.watts == pytest.approx(8 * joules * 62.5e6 * 1.002 + 8 * 5e-3 + 0.3, rel=1e-3)
    assert "not counted: amplifier, digital core" in power.basis


def test_sensitivity_keeps_a_users_figures_and_turns_them_off_for_their_rival():
    setup = prepare("wideband", set={"adc.snr_db": 60, "adc.full_scale": "6Vpp"})
    for case in sensitivity_cases(setup, 1, ["adc.noise", "amplifier.am_pm"]):
        for values in (case.values, case.reference):
            adc = setup.settings(values).adc
            assert (adc.full_scale, adc.snr_db) == (3, None if "adc.noise" in case.params else 60)


@pytest.mark.parametrize("name", scenario_names())
def test_datasheet_figures_reach_every_scenario(name):
    setup = prepare(name, set=get_scenario(name).small)

    def streams(values):
        return Trial(Point(setup, values)).capture(setup.estimators[0]).streams

    plain, corner = streams({}), {"preselector.corner": setup.settings().clock.rate / 8}
    for values in ({"adc.snr_db": 20}, {"amplifier.stage2.noise_figure": 140}, corner):
        assert streams(values) != plain, values


@pytest.mark.parametrize("name", ["wideband", "doa", "frugal", "blocker", "hopping", "holes"])
def test_released_presets_and_levels_hold_no_new_parameter(name):
    scenario = get_scenario(name)
    declared = scenario.settings.declarations()
    for values in (scenario.presets["realistic"], scenario.settings.at_level("typical").changes()):
        assert [path for path in values if declared[path].opt_in] == []


def test_a_plugin_keeps_a_name_that_a_parameter_has_now():
    try:
        package.register_nonideality("gain", "Mine.", off=1, typical=2, severe=3)(
            lambda signal, time, value, rng: signal * value
        )
        settings = get_scenario("wideband").settings
        assert settings.values()["amplifier.gain"] == 1
        assert settings.with_values({"amplifier.gain": 3}).amplifier.stages()[0].gain == 0
    finally:
        del ADDED["gain"], REGISTERED["nonideality amplifier.gain"]


def test_levels_of_two_rivals_count_in_any_case():
    def amplifier(level):
        values = {"amplifier.noise": level, "amplifier.noise_figure": level}
        return prepare("wideband", set=values).settings().amplifier

    assert amplifier("Typical") == amplifier("typical") != amplifier("off")
