"""Antenna patterns as tools export them. Every file here holds the same pattern, unless it is meant to be wrong."""

import os
import re

import numpy as np
import pytest
from helpers import make

from bh_gym import InputError, Scenario
from bh_gym.inputs.patterns import read_pattern
from bh_gym.physics.antenna import _table_angles_deg, amplitude_table

ANGLES = [0, 5, 10, 20, 30, 45, 60, 90]
GAINS_DBI = [20, 17, 8, -5, 2, -10, -14, -20]
PAIRS = list(zip(ANGLES, GAINS_DBI, strict=True))
BOTH_SIDES = [(-angle, gain) for angle, gain in PAIRS[:0:-1]] + PAIRS
CST = (
    "Theta [deg.]  Phi   [deg.]  Abs({})[{:6}]   Abs(Theta)[dBi   ]  Phase(Theta)[deg.]  Abs(Phi  )[dBi   ]\n"
    + "-" * 99
)


def table(header, row, pairs=PAIRS, cuts=(0,)):
    values = ({"a": a, "g": g, "loss": 20 - g, "lin": 10 ** (g / 10), "amp": 10 ** (g / 20)} for a, g in pairs)
    rows = [row.format(phi=phi, **each) for each in values for phi in cuts]
    return "\n".join([header, *rows, ""])


def grasp(cuts=(0, 90), components=3, first=0, text="Field data in cuts", gains_dbi=(20, 17, 8)):
    """Polar cuts in steps of 45°, whose power is split between both components and their phases."""
    fields = "".join(
        " ".join(f"{10 ** (g / 20) * part:.9E}" for part in (0.1, -0.7, 0.5, 0.5)) + "\n" for g in gains_dbi
    )
    return "".join(
        f"{text}\n {first:.4E} 0.45E+02 {len(gains_dbi)} {phi:.4E} {components} 1 2\n{fields}" for phi in cuts
    )


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "a.txt").write_text(text, encoding="utf-8")
        return read_pattern(tmp_path / "a.txt")

    return read


HEADERS = [
    "Off-axis angle (deg),Gain (dBi)",
    "Theta / deg,Directivity / dBi",
    "θ [°],Realized Gain [dB]",
    "Angle from boresight,Relative gain in dB",
    "psi_deg,normalized_gain_db",
    "Azimuth,Co-pol (dB)",
    "off_boresight_deg,EIRP_dBW",
    "Scan angle,Amplitude (dB)",
    "Angle (º),Gain (dB rel. peak)",
    "angle,Gain @ 20 GHz (dBi)",
    "angle,S21 (dB)",
]
SAME = [
    *(table(header, "{a},{g}") for header in HEADERS),
    table("Azimuth,pattern\nangle,gain", "{a},{g}"),
    table("angle,Attenuation (dB)", "{a},{loss}"),
    table("angle,attenuation_db", "{a},-{loss}"),
    table("angle,gain_linear", "{a},{lin}"),
    table("angle,gain,Angle in rad,Gain in dBd,dB(gain),gain f=30", "{a},{g},1,2,3,4"),
    *(table(f"angle,{cuts}", "{a},{g},{g}") for cuts in ("gain_phi0,gain_phi90", "Phi=0,Phi=90")),
    table("angle,Azimuth (dB),Elevation (dB)", "{a},{g},{g}"),
    table("angle,dB(GainTotal) [] - Phi='0deg',dB(GainTotal)_1 [] - Phi='90deg'", "{a},{g},{g}"),
    table("angle,Gain (%)", "{a},{lin}"),
    table("angle,gain_linear,directivity_dbi,gain_db,cross-pol (dB)", "{a},1,2,{g},3"),
    table("# theta gain", "{a} {g}"),
    table("Off-axis angle (deg)   Gain (dBi)", "  {a}    {g}"),
    table("angle,E-plane (dB),H-plane (dB)", "{a},{g},{g}"),
    table("angle,gain_db phi=0,gain_db phi=90", "{a},{g},{g}") + "2.5,,\n",
    table('"Freq [GHz]","Phi [deg]","Theta [deg]","dB(GainTotal) []"', "20,{phi},{a},{g}", BOTH_SIDES, (0, 90)),
    table("Phi[deg],Theta[deg],dB(GainPhi),dB(RealizedGainTotal)", "{phi},{a},-50,{g}", cuts=range(0, 360, 30)),
    table('"Theta [deg]","GainTotal []"', "{a},{lin}"),
    table('"Theta [deg]","mag(rETotal) [mV]"', "{a},{amp}"),
    table('"Theta [deg]","dB10normalize(DirTotal) []"', "{a},{g}"),
    table(
        "Theta [deg]," + ",".join(f"\"dB(GainTotal) [] - w='3mm' Freq='20GHz' Phi='{phi}deg'\"" for phi in (0, 90)),
        "{a},{g},{g}",
    ),
    "Phi [deg]," + ",".join(f"dB(GainTotal) [] - Freq='20GHz' Theta='{angle}deg'" for angle in ANGLES)
    + "".join(f"\n{phi}," + ",".join(map(str, GAINS_DBI)) for phi in (0, 90)),
    table(CST.format("Dir.", "dBi"), "  {a:.3f}  {phi:.3f}  {g:.3e}  -9  0.000  -9", cuts=(0, 90)),
    table(CST.format("Grlz", ""), "  {a:.3f}  {phi:.3f}  {lin:.9e}  -9  0.000  -9", cuts=(0, 180)),
    table(CST.format("E   ", "V/m"), "  {a:.3f}  {phi:.3f}  {amp:.9e}  -9  0.000  -9"),
    table("angle,gain", "{a},{g}", PAIRS + [(360 - a, g - 0.02) for a, g in PAIRS]),
]  # fmt: skip


@pytest.mark.parametrize("text", SAME, ids=lambda text: text[:50])
@pytest.mark.filterwarnings("error")
def test_every_spelling_gives_the_same_pattern(read, text):
    angle_deg, gain_db = read(text)
    assert angle_deg.tolist() == ANGLES and gain_db == pytest.approx(np.subtract(GAINS_DBI, 20))


@pytest.mark.filterwarnings("error")
def test_grasp_cuts_give_the_total_power(read):
    conical = "".join(
        f"cone\n0 180 2 {a} 2 2 2\n" + f"0 {10 ** (g / 20)} 0 0\n" * 2 for a, g in ((0, 0), (45, -3), (90, -12))
    )
    for text in (grasp(), grasp(text=""), grasp([0], first=-90, gains_dbi=(8, 17, 20, 17, 8)), conical):
        assert np.array(read(text)) == pytest.approx(np.array([[0, 45, 90], [0, -3, -12]]))
    total_first = "x\n0 90 2 0 9 1 2\n0.1D+02 0 5 5\n1 0.1234-100 7 7\n"
    assert read(total_first)[1] == pytest.approx([0, -20])


def test_cuts_that_differ_give_their_envelope(read):
    with pytest.warns(UserWarning, match="not round"):
        found = read("phi,theta,gain\n0,0,0\n0,10,-10\n0,90,-50\n90,0,0\n90,20,-8\n90,90,-60\n")
        planes = read("angle,E-plane (dB),H-plane (dB),D-plane (dB)\n0,0,0,0\n3,-9,-8,-3\n90,-40,-30,-50\n")
    assert np.array(found) == pytest.approx(np.array([[0, 10, 20, 90], [0, -4, -8, -50]]))
    assert planes[1].tolist() == [0, -3, -30]


def test_a_column_that_is_left_out_is_named(read):
    for header, row in (
        ("angle,Loss (dB),Co-pol (dBi)", "{a},0.5,{g}"),
        ("angle,Tx power (dBm),Directivity", "{a},10,{g}"),
        ("angle,dB(DirTotal) Phi='90deg',dB(GainTotal) Phi='0deg'", "{a},1,{g}"),
    ):
        with pytest.warns(UserWarning, match=re.escape(f"{header.split(',')[1]!r} is left out")):
            assert read(table(header, row))[1] == pytest.approx(np.subtract(GAINS_DBI, 20))
    assert read("angle,attenuation_db\n0,0.5\n2,-3\n90,-40\n")[1].tolist() == [0, -3.5, -40.5]


@pytest.mark.parametrize(
    ("title", "null"), [("gain", "-inf"), ("gain", "-999.99"), ("gain", "-∞"), ("gain_linear", "0")]
)
def test_a_null_has_no_gain_and_spares_its_neighbours(tmp_path, title, null):
    peak, side = ("1", "0.01") if "linear" in title else ("0", "-20")
    (tmp_path / "a.csv").write_text(f"angle,{title}\n0,{peak}\n30,{null}\n60,{side}\n90,{side}\n", encoding="utf-8")
    amplitude = amplitude_table(Scenario(tx_pattern_file=tmp_path / "a.csv"))
    expected = np.interp(_table_angles_deg(len(amplitude) // 2 - 1), [0, 30, 60], [1, 0, 0.1])
    assert amplitude == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (table("angle,gain", "{a},{g}", [(a + 90, g) for a, g in BOTH_SIDES]), "the peak is at 90°.* 40.0 dB lower"),
        (table("angle,gain", "{a},{g}", [(a + 180, g) for a, g in BOTH_SIDES] + [(0, -30)]), "the peak is at 180°"),
        (table("angle,gain", "{a},{g}", [(a + 5, g) for a, g in BOTH_SIDES]), "the peak is at 5°"),
        (table("angle,gain", "{a},{loss}"), "look like an attenuation"),
        (table("angle,gain", "{a},{lin}"), "look linear"),
        (table("angle,gain", "{a},{amp}"), "look linear"),
        ("angle,gain\n0,1\n90,0.5\n", "look linear"),
        ("angle,gain\n0,-1\n90,-2\n", "never falls to half"),
        ("angle,gain\n0,58\n5,15\n90,-9\n", "falls by 43 dB in the first step"),
        ("angle,gain\n0,0\n1.5708,-30\n", "radians"),
        ("freq,angle,gain\n20,0,0\n20.001,90,-30\n", "several frequencies"),
    ],
)
def test_a_doubtful_pattern_is_read_as_it_stands_with_a_warning_each_time(tmp_path, text, doubt):
    (tmp_path / "a.csv").write_text(text)
    os.utime(tmp_path / "a.csv", (0, 0))  # old enough to be cached
    for _ in range(2):
        with pytest.warns(UserWarning) as caught:
            assert read_pattern(tmp_path / "a.csv")[1].max() == 0
        assert sum(bool(re.search(doubt, str(each.message))) for each in caught) == 1


@pytest.mark.filterwarnings("error")
def test_a_mask_that_never_falls_below_0_dbi_is_not_taken_for_linear(read):
    angle_deg = np.arange(0, 180.1, 0.25)
    gain_dbi = np.clip(29 - 25 * np.log10(np.maximum(angle_deg, 0.1) / 2.4), 0, 36)
    assert read(table("angle,gain", "{a},{g}", zip(angle_deg, gain_dbi, strict=True)))[1].min() == -36


def test_an_antenna_function_that_misses_its_peak_is_warned_of():
    with pytest.warns(UserWarning, match="has its peak at 90°"):
        make(antenna=lambda angle: 1 / (1 + (angle - 90) ** 2))


HFSS_FREQUENCIES = "Theta [deg]," + ",".join(f"dB(GainTotal) [] - Freq='{f}GHz' Phi='0deg'" for f in (19, 20))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("Freq [GHz],Theta [deg],dB(GainTotal) []", "{phi},{a},{g}", cuts=(19, 20)), r"line 3: .* \(19 and 20\)"),
        ("freq,angle,gain\n19,0,0\n19,90,-9\n20,0,1\n20,90,-9\n", "line 4: .* several frequencies"),
        (table(HFSS_FREQUENCIES, "{a},{g},{g}"), r"several frequencies \(19GHz and 20GHz\)"),
        (table("angle,Gain 19 GHz,Gain 20 GHz", "{a},{g},{g}"), r"several frequencies \(19GHz and 20GHz\)"),
        (grasp((0, 90, 0, 90)), "line 12: .* several frequencies"),
        (grasp(components=7), "line 2: .* ratios of polarisations"),
        (grasp().replace("1 2\n", "1 3\n"), "near field"),
        (grasp().rsplit("\n", 2)[0], "expected the four numbers of angle 3"),
        (grasp().replace(" 3 0", " 2 0"), "line 5: the cut has more lines"),
        (grasp().replace(" 3 0", " 200000 0"), "limit of 100,000"),
        (table("Theta [deg],dB(GainTheta) [],dB(GainPhi) []", "{a},{g},{g}"), "Keep only the total gain"),
        (table("angle,gain (furlongs)", "{a},{g}"), "the unit in 'gain .furlongs.' is not known"),
        ("angle,gain\n0,4000\n90,1\n", "line 2: .* name the column gain_linear"),
        ("angle,gain_linear\n0,1\n90,-1\n", "line 3: .* from 0"),
        ("angle,gain\n0,1\n90,\n", "line 3"),
        ("angle,gain\n0,-inf\n90,-inf\n", "no gain at any angle"),
        ("angle,gain phi=0,gain phi=9\n" + "0,1,1\n" * 50_001, "limit of 100,000"),
        ("NAME x\nFREQUENCY 2000\nGAIN 8 dBi\nHORIZONTAL 360\n0.00 0.0\n1.00 0.1\n", "is an MSI Planet file"),
        ("0 180 3\n0 360 2\nFrequencies 1\nFrequency 2e10\n1 0 0 0\n", r"far field of HFSS \(.ffd\)"),
        ("// CST Farfield Source File\n// >> Phi, Theta, Re(E_Theta), Im(E_Theta)\n0 0 1 0\n", r"of CST \(.ffs\)"),
        ('##File Type: Far Field\n#Frequency: 2e10\n#"Theta" "Phi" "Re(Etheta)"\n0 0 1\n', "Feko"),
        ("Field data in grid\n++++\n1\n1 3 2 1\n", "grid of GRASP"),
        ("0,0\n90,-30\n", "no header line.* first line is '0,0'"),
    ],
    ids=lambda text: text[:30],
)
def test_what_cannot_be_read_is_named(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("title", "values_per_db"),
    [
        *(("dB20normalize(GainTotal) [] - Freq='20GHz' Phi='0deg'", 2), ("dB20(RealizedGainRHCP)", 2)),
        *(("dB10normalize(rETotal) []", 0.5), ("dB10(mag(rETotal))", 0.5)),
        *(("dB20normalize(rETotal) []", 1), ("dB(rETotal)", 1), ("dB10(GainTotal)", 1), ("dB20(pattern)", 1)),
    ],
)
@pytest.mark.filterwarnings("error")
def test_db10_suits_a_power_and_db20_a_field(read, title, values_per_db):
    rows = "".join(f"{angle},{gain * values_per_db}\n" for angle, gain in PAIRS)
    assert read(f"Theta [deg],{title}\n{rows}")[1] == pytest.approx(np.subtract(GAINS_DBI, 20))


@pytest.mark.parametrize("title", ["normalize(dB(GainTotal))", "dB30(GainTotal)"])
def test_decibels_that_cannot_be_undone_are_refused(read, title):
    with pytest.raises(InputError, match=r"the unit in .* is not known"):
        read(table(f"Theta [deg],{title}", "{a},{g}"))
