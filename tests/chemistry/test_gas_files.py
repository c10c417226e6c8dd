import math
import sys
from pathlib import Path

import pytest

from codegen import CodegenError, from_cantera, simulate
from codegen.chemistry.gas.files import MAX_BYTES, MAX_FILES

pytest.importorskip("cantera")
CHEMKIN = (Path(__file__).parent / "data" / "chem.inp").read_text(encoding="utf-8")
PHASE = """\
phases:
- name: gas
  thermo: ideal-gas
  kinetics: gas
  state: {T: 500, P: 1 atm, X: {é: 1}}
"""
SPECIES = """\
species:
- {name: é, composition: {H: 2}, thermo: &thermo {model: constant-cp, cp0: 3.0e+4}}
- {name: B, composition: {H: 2}, thermo: *thermo}
"""
REACTIONS = "reactions:\n- {equation: é => B, rate-constant: [2, 0, 0]}\n"
YAML = PHASE + SPECIES + REACTIONS


@pytest.fixture
def read(tmp_path):
    def read(text, name="mechanism.yaml", encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return from_cantera(tmp_path / name, horizon=1.0, intervals=1, **options)

    return read


def remaining(problem, name, time=1.0):
    start, end = simulate(problem, [0, time])[name]
    return end / start


def assert_chemkin_rate(read, text, **options):
    problem = read(text, "chem.inp", temperature=2500, composition="H2:1e-9, AR:1", **options)
    moles_per_cm3 = 101325 / (8.314462618 * 2500) / 1e6
    rate = 2e14 * math.exp(-96000 * 4.184 / 8.314462618 / 2500) * 0.5 * moles_per_cm3
    assert remaining(problem, "H2") == pytest.approx(math.exp(-rate), rel=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_files_as_people_save_them(read, encoding, line_end, capfd, tmp_path):
    problem = read(YAML.replace("\n", line_end), "méca 1.YML", encoding)
    assert remaining(problem, "é") == pytest.approx(math.exp(-2))
    assert_chemkin_rate(read, CHEMKIN.replace("\n", line_end), encoding=encoding)
    assert capfd.readouterr() == ("", "")
    assert len(list(tmp_path.iterdir())) == 2


def test_no_break_spaces_are_spaces(read):
    assert simulate(read(YAML.replace(" ", "\xa0")), [1.0])["T"] == 500


def test_a_note_can_begin_with_a_tab(read):
    assert remaining(read(YAML + "note: |\n  \t a\n  b\n"), "é") == pytest.approx(math.exp(-2))
    assert_chemkin_rate(read, CHEMKIN.replace("\nH2+M", "\n!\ta\n!b\nH2+M"))


def test_chemkin_with_separate_thermodynamics(read, tmp_path):
    start, stop = CHEMKIN.index("THERMO"), CHEMKIN.index("REACTIONS")
    mechanism = CHEMKIN[:start] + CHEMKIN[stop:]
    with pytest.raises(CodegenError, match="thermo="):
        read(mechanism, "chem.inp")
    (tmp_path / "other.dat").write_text(CHEMKIN[start:stop], encoding="utf-16")
    assert_chemkin_rate(read, mechanism, thermo=tmp_path / "other.dat")
    (tmp_path / "other.dat").rename(tmp_path / "therm.dat")
    assert_chemkin_rate(read, mechanism)


def test_a_file_that_another_refers_to_is_decoded_and_checked(read, tmp_path):
    text = PHASE + "  species: [{my species.yaml/species: all}]\n" + REACTIONS
    (tmp_path / "my species.yaml").write_text(SPECIES, encoding="utf-16")
    assert remaining(read(text), "é") == pytest.approx(math.exp(-2))
    (tmp_path / "my species.yaml").write_text("a: " + "[" * 60 + "]" * 60)
    with pytest.raises(CodegenError, match=r"my species\.yaml.* nested deeper"):
        read(text)


def test_the_number_of_files_is_limited(read, tmp_path):
    for i in range(MAX_FILES):
        (tmp_path / f"{i}.yaml").write_text(f"a: {{reactions: [{i + 1}.yaml/reactions]}}")
    with pytest.raises(CodegenError, match=f"limit of {MAX_FILES} files"):
        read(YAML + "a: {reactions: [0.yaml/reactions]}")


DOUBLING = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(22))
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(60))
RATE = "rate-constant: [2, 0, 0]"
PLASMA = "type: two-temperature-plasma, rate-constant: {A: 1, b: 0}"
BLOWERS = "type: Blowers-Masel, rate-constant: {A: 1, b: 0, Ea0: 5, w: 5}"
PLOG = "type: pressure-dependent-Arrhenius, rate-constants: [{P: 1 atm, A: -1, b: 0, Ea: 0}]"
SHOMATE = "Shomate, temperature-ranges: [200, 900], data: [[30, 0, 0, 0, 0, 0, 0]]"
REFUSED = {
    "aliases that expand": YAML + DOUBLING,
    "limit of 1,000,000 values at line 11": YAML + "a: &a [*a]",
    "nested deeper .* line 11": YAML + "a: " + "[" * 100_000,
    "nested deeper .* line 12": YAML + "a:\n" + "- " * 100_000,
    "nested deeper .* line 60": YAML + CHAIN,
    "'extensions'": YAML + "extensions: [{type: python, name: absent}]",
    "two-temperature-plasma .* reaction 1, é => B": YAML.replace(RATE, PLASMA),
    "bond energy w of 5 J/kmol": YAML.replace(RATE, BLOWERS),
    "Invalid rate coefficient for reaction 'é => B'": YAML.replace(RATE, PLOG),
    "a collection of species and reactions and not a mechanism": SPECIES + REACTIONS,
    "some other YAML file": "- phases",
    "'é' uses the thermodynamic model 'Shomate'": YAML.replace("constant-cp, cp0: 3.0e+4", SHOMATE),
    "has no reactions": PHASE.replace("  kinetics: gas\n", "") + SPECIES + REACTIONS,
    "line 10 of mechanism.yaml": YAML.replace("=> B", "=> C"),
    "not valid YAML": YAML + "a: [1",
    "remove the Markdown fence": f"```yaml\n{YAML}```\n",
    "indent with spaces": YAML.replace("  kinetics", "\tkinetics"),
    "numbers without quotes": YAML.replace("3.0e+4", "'3.0e+4'"),
    "absent.yaml": PHASE + "  species: [{absent.yaml/species: all}]\n",
    "is empty": "",
    "only comments": "# phases:",
    "line 11 has no anchor": YAML + "a: *b",
    "sequence as a key at line 11": YAML + "[a]: b",
    "> +10 > - {equation: é => D, rate": YAML.replace("=> B", "=> D"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_yaml_is_refused_by_cause(read, message, capfd):
    with pytest.raises(CodegenError, match=message):
        read(REFUSED[message])
    assert capfd.readouterr() == ("", "")


def test_other_files_are_refused_by_cause(read, capfd):
    with pytest.raises(CodegenError, match=r"(?s)not valid Chemkin.*chem\.inp.*line 20"):
        read(CHEMKIN.replace("H+H+M", "H+X+M"), "chem.inp")
    with pytest.raises(CodegenError, match="cti2yaml"):
        read("species(name='H2')", "old.cti")
    with pytest.raises(CodegenError, match="size limit"):
        read("#" * (MAX_BYTES + 1))
    with pytest.raises(CodegenError, match="does not exist"):
        from_cantera("absent.yaml", 1.0, 1)
    with pytest.raises(CodegenError, match="by its path"):
        from_cantera(None, 1.0, 1)
    assert capfd.readouterr() == ("", "")


def test_a_surface_that_is_left_out_is_logged(caplog):
    from_cantera("h2o2.yaml", 1.0, 1)
    assert not caplog.records
    assert "CH4" in from_cantera("ptcombust.yaml", 1.0, 1)
    (record,) = caplog.records
    assert record.levelname == "WARNING"
    assert "('Pt_surf'), which are left out: surface reactions are not" in record.getMessage()


@pytest.mark.parametrize(
    ("name", "phase", "message"),
    [
        ("methane_pox_on_pt.yaml", None, r"surface reactions \(on 'Pt_surf'\) are not supported"),
        ("sofc.yaml", None, "'metal_surface', 'oxide_surface', 'tpb'"),
        ("ptcombust.yaml", "Pt_surf", "'Pt_surf' is a surface, .* choose phase= from: gas"),
        ("SiF4_NH3_mec.yaml", None, "'SI3N4' is a surface, .* choose phase= from: gas"),
    ],
)
def test_a_mechanism_that_needs_its_surface_is_refused(name, phase, message):
    with pytest.raises(CodegenError, match=message):
        from_cantera(name, 1.0, 1, phase=phase)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cantera", None)
    with pytest.raises(CodegenError, match=r"sim-codegen\[cantera\]"):
        from_cantera("h2o2.yaml", 1.0, 1)
