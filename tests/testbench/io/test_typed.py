"""Tables, positions and TOML as people type and export them."""

import numpy as np
import pytest

from subnyq.errors import InputError, SubnyqWarning
from subnyq.testbench.io import limits, open_recording, read_positions, read_table, read_toml

CLEAN = "x,y\n0.02,0\n-0.015,0.5\n0,-1.25\n"
POSITIONS = [[0.02, 0], [-0.015, 0.5], [0, -1.25]]


@pytest.fixture
def typed(tmp_path):
    def save(text, encoding="utf-8", name="données 1.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings(typed, encoding, line_end):
    assert read_positions(typed(CLEAN.replace("\n", line_end), encoding)).tolist() == POSITIONS
    toml = typed(f'name = "é"{line_end}[adc]{line_end}bits = 8', encoding)
    assert read_toml(toml) == {"name": "é", "adc": {"bits": 8}}


def test_a_code_page_is_a_stated_guess(typed):
    with pytest.warns(SubnyqWarning, match="line 1: not UTF-8"):
        assert read_positions(typed("Réseau\n" + CLEAN, "cp1252")).tolist() == POSITIONS


@pytest.mark.parametrize(
    "text",
    [
        CLEAN[4:],
        "# x, y\n" + CLEAN[4:-1],
        "X;Y\n0,02;0\n-0,015;0,5\n0;-1,25\n",
        "sep=;\n0,02;0\n-0,015;0,5\n0;-1,25\n",
        "x y\n0,02 0\n-0,015  0,5\n0 -1,25\n",
        'x,y\n"0,02","0"\n"-0,015","0,5"\n"0","-1,25"\n',
        "Array 3, rev. B\nElements,3\n\n" + CLEAN + "\n,\n",
        " x \t y \t\n\n0.02\t0\t\n\u22120.015\t.5\t\n\t\t\n+0\t-1.25E0\t\n",
        "name,Y (cm),x_mm,gain\nmic a,0,20,1\nmic b,50,-15,1\nmic c,-125,0,1\n",
        "x,y\n(mm),(m)\n20,0\n-15,0.5\n0,-1.25\n",
        CLEAN.replace("y\n", "y\n-,-\n"),
        ",x,y\n0,0.02,0\n1,-0.015,0.5\n2,0,-1.25\n",
        "x,y\n20 mm,0\n-1.5cm,0.5 m\n0 mm,-1250 mm\n",
        "20 mm 0 mm\n-15 mm 500 mm\n0 mm -1250 mm\n",
        "x;y\n2 cm;0 cm\n-1,5 cm;50 cm\n0 cm;-125 cm\n",
        "Positions in mm\nx,y\n20,0\n-15,500\n0,-1250\n",
        "# Array B, all lengths are centimetres\n2 0\n-1.5 50\n0 -125\n",
        "Unit,cm\nx,y\n2,0\n-1.5,50\n0,-125\n",
        "Mounted in a 40 mm tube\n" + CLEAN,
        "x,y,unit\n20,0,mm\n-1.5,50,cm\n0,-1.25,m\n",
        "20,0,mm\n-15,500,mm\n0,-1250,mm\n",
        "x (mm),y\n20,0\n-15,500\n0,-1250\n",
        "mic,pos_x [cm],Y position [cm]\n1,2,0\n2,-1.5,50\n3,0,-125\n",
        "A 0.02 0\nB -0.015 0.5\n# spare\nC 0 -1.25\n",
    ],
)
@pytest.mark.filterwarnings("ignore::subnyq.errors.SubnyqWarning")
def test_the_same_positions_however_typed(typed, text):
    np.testing.assert_allclose(read_positions(typed(text)), POSITIONS, rtol=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("x,y\n", "no rows of numbers"),
        (CLEAN + "1,\n", "line 5: column 2 is empty"),
        (CLEAN + "1,2,3\n", "line 5: column 3 has a number here"),
        (CLEAN + "Total,3\n", "line 5: column 1 must be a number, not 'Total'"),
        (CLEAN + "#N/A,3\n", "line 5: column 1 must be a number"),
        (CLEAN + "1_0,3\n", "line 5: column 1 must be a number"),
        (CLEAN + "1,nan\n", "line 5: column 2 must be finite, but is NaN"),
        (CLEAN + "0.02,0\n", "line 5: the same position as on line 2"),
        (CLEAN.replace("0.02,0", "0.02,O"), "line 2: column 2 must be a number"),
        (CLEAN.replace("0.02,0", "O.02,0"), "line 2: column 1 must be a number"),
        (CLEAN.replace("0.02,0", ",0.3"), "line 2: column 1 is empty"),
        (CLEAN.replace("0.02,0", "about 2,0"), "line 2: column 1 must be a number"),
        (CLEAN + "(1),2\n", r"line 5: column 1 must be a number, not '\(1\)'"),
        ("name,x,y\na,0,1\nb,1,2\nTotal,1,3\n", "line 4: remove the row 'Total'"),
        ("x,y,z\n0,1,\n1,2,\n", "column z must hold plain numbers"),
        (CLEAN.replace("x,y", "east,north"), "must include x and y"),
        (CLEAN.replace("x,y", "x (lambda),y"), "not 'lambda'"),
        ("x,y,z\n0,1,2 mm\n1,2,3 mm\n", "column z must hold plain numbers"),
        ("Positions in wavelengths\n" + CLEAN, "not 'wavelengths'"),
        ("x (mm),y (cm),z\n1,2,3\n", "line 2: the unit could be cm or mm"),
        ("x (mm),y,unit\n1,2,cm\n", "line 2: the unit could be cm or mm"),
        ("1,0.5,0.5\n2,0.5,0.7\n", "line 1: the first column could be x or"),
        ("x;y\n0,5;1\n1.5;2\n", "line 3: .* mixes decimal points and commas"),
        ("x\ty\n1,250\t1\n2\t2\n", "line 2: .* decimals or thousands"),
        ("1,5\n2,5\n", "line 1: '1,5' could be two numbers or one"),
        ("x,y\n\0\1", "binary data"),
    ],
)
def test_a_doubtful_table_names_the_cause(typed, text, message):
    with pytest.raises(InputError, match=message):
        read_positions(typed(text))


@pytest.mark.parametrize(
    ("text", "samples", "rate"),
    [
        ("0,5\n-0,25\n1\n", [0.5, -0.25, 1], None),
        ("sep=;\n1,5\n2,5\n", [1.5, 2.5], None),
        ("Q,I\n1,5\n2,5\n", [5 + 1j, 5 + 2j], None),
        ("I,Q\n-0,5\n2,5\n", [5j, 2 + 5j], None),
        ("1+2i\n3 - 4i\n5\n", [1 + 2j, 3 - 4j, 5], None),
        (",0\n0,0.5\n1,0.25\n2,0.75\n", [0.5, 0.25, 0.75], None),
        ("Time (µs);CH1\n0;0,5\n0,5;1\n1;2\n", [0.5, 1, 2], 2e6),
        ("Model,X1\nPoints,2\nx-axis,1\nsecond,Volt\n-1e-9,0.5\n0,1\n", [0.5, 1], 1e9),
        ("t,v\n0,-1\n1,-2\n", [-1, -2], None),
        ("".join(f"{k / 10} {k % 2}\n" for k in range(8)), [0, 1] * 4, None),
        (
            "LabVIEW Measurement\t\nWriter_Version\t2\nChannels\t1\t\nX0\t0,0E+0\t\n"
            "Delta_X\t2,5E-4\t\n***End_of_Header***\t\t\nX_Value\tVoltage\tComment\n"
            "\t0,500000\n\t-1,000000\n",
            [0.5, -1],
            4000,
        ),
    ],
)
def test_sample_columns(typed, text, samples, rate):
    recording = open_recording(typed(text))
    assert recording.read().tolist() == [[sample] for sample in samples]
    assert recording.sample_rate == rate


def test_height_is_z_and_nothing_is_dropped_in_silence(typed):
    with pytest.warns(SubnyqWarning, match="column depth is not x, y, z or height"):
        positions = read_positions(typed("x,y,height,depth\n0,0,1,7\n.1,0,2,7\n"))
    assert positions.tolist() == [[0, 0, 1], [0.1, 0, 2]]


def test_missing_rows_give_no_rate(typed):
    rows = "".join(f"{k / 100},{k % 3},7\n" for k in range(20) if k != 9)
    with pytest.warns(SubnyqWarning, match="line 11: time does not rise evenly"):
        recording = open_recording(typed("time,a,b\n" + rows), variable="B")
    assert (recording.sample_rate, recording.read().tolist()) == (None, [[7]] * 19)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1\njitter = 2ps\n", r"line 2.*in quotes"),
        ("a = 0,5\n", r"line 1.*decimals with a point"),
        ("a = \u201cdoa\u201d\n", "straight quotes"),
        ('a = "C:\\data\\x.cu8"\n', "single quotes"),
        ("a = " + "[" * 40 + "]" * 40, "nested too deeply"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a." * 100_000 + "a = 1", "nested too deeply"),
        ("a = " + "9" * 5000, "not valid TOML"),
        ("#" * (limits.TOML_BYTES + 1), "too many bytes"),
    ],
    ids=range(9),
)
def test_bad_toml(typed, text, message):
    with pytest.raises(InputError, match=message):
        read_toml(typed(text))


def test_table_limits(typed):
    with pytest.raises(InputError, match="too many columns"):
        read_table(typed("1," * (limits.CHANNELS + 1)))
    with pytest.raises(InputError, match="line 2, has too many characters"):
        read_table(typed("1\n" + "1" * (limits.LINE_CHARACTERS + 1)))
