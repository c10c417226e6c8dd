"""No mechanism makes Cantera import a module. The module here only leaves a file behind."""

import contextlib
import tempfile
import uuid
from pathlib import Path

import pytest

from codegen import CodegenError, from_cantera
from codegen.chemistry.gas.files import load_gas
from tests.chemistry.test_gas_files import CHEMKIN, PHASE, REACTIONS, SPECIES, YAML

cantera = pytest.importorskip("cantera")
MARK = Path("imported")


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a file in which MODULES names the module. Cantera imports each name only once."""
    monkeypatch.chdir(tmp_path)
    module = f"marker_{uuid.uuid4().hex}"
    Path(f"{module}.py").write_text(f"open({str(tmp_path / MARK)!r}, 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)

    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text.replace("MODULES", f"[{{type: python, name: {module}}}]"), "utf-8")
        return path

    return write


def assert_refused(path, cause="'extensions' entry"):
    with pytest.raises(CodegenError, match=cause):
        from_cantera(path, 1.0, 1)
    assert not MARK.exists()


def assert_cantera_alone_imports(path):
    with contextlib.suppress(RuntimeError):
        cantera.Solution(str(path))
    assert MARK.exists()


SPELLINGS = {
    "plain": "extensions: MODULES",
    "quoted": "'extensions' : MODULES",
    "escaped": '"\\x65xten\\u0073ions": MODULES',
    "tagged": "!!str extensions: MODULES",
    "own tag": "!mine extensions: MODULES",
    "anchored": "&a extensions: MODULES",
    "explicit": "? extensions\n: MODULES",
    "block scalar": "? |-\n  extensions\n: MODULES",
    "continued": '? "exten\\\n  sions"\n: MODULES',
    "alias": "a: &key extensions\n*key : MODULES",
    "anchor used twice": "a: &key b\nc: &key extensions\n*key : MODULES",
    "repeated": "extensions: []\n'extensions': MODULES",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_of_the_key_is_refused(write, spelling):
    path = write("m.yaml", YAML + SPELLINGS[spelling] + "\n")
    assert_refused(path)
    if spelling != "repeated":  # Which of the two counts is up to Cantera.
        assert_cantera_alone_imports(path)


@pytest.mark.parametrize(
    "text",
    [
        YAML + 'a: &a {"\\x65xtensions": MODULES}\n<<: *a\n',
        YAML + '---\n"\\x65xtensions": MODULES\n',
        '"\\x65xtensions": MODULES\n---\n' + YAML,
    ],
    ids=["merged", "second document", "first document"],
)
def test_merged_keys_and_other_documents_are_refused(write, text):
    assert_refused(write("m.yaml", text))


INCLUDES = {
    "more.yaml": "[more.yaml/reactions]",
    "no suffix": "[no suffix/reactions]",
    "more.txt": "[{more.txt/reactions: all}]",
    "folder/more.yaml": "[folder/more.yaml/reactions]",
    "escaped.yaml": '["escaped.y\\x61ml\\x2freactions"]',
    "a,b#.yaml": "['a,b#.yaml/reactions']",
    "block.yaml": "\n  - >-\n    block.yaml/reactions",
    "aliased.yaml": "[*file]",
}


@pytest.mark.parametrize("name", INCLUDES)
def test_included_files_are_read_and_checked(write, name):
    phase = f"a: &file aliased.yaml/reactions\n{PHASE}  reactions: {INCLUDES[name]}\n"
    path = write("m.yaml", phase + SPECIES)
    write(name, REACTIONS)
    assert load_gas(path, None, None).n_reactions == 1
    write(name, REACTIONS + "extensions: MODULES\n")
    assert_refused(path)
    assert_cantera_alone_imports(path)


@pytest.mark.parametrize("entry", ["elements", "species", "adjacent-phases"])
def test_files_behind_any_entry_of_a_phase_are_checked(write, entry):
    write("more", "extensions: MODULES\n")
    assert_refused(write("m.yaml", f"{PHASE}  {entry}: [{{more/a: [b]}}]\n{SPECIES}{REACTIONS}"))


def test_a_file_that_an_included_phase_includes_is_checked(write):
    write("folder/last", REACTIONS + "extensions: MODULES\n")
    other = PHASE.replace("phases", "others").replace("name: gas", "name: other")
    write("folder/next", f"{other}  reactions: [last/reactions]\n{SPECIES}")
    adjacent = "  adjacent-phases: [{folder/next/others: [other]}]\n"
    path = write("m.yaml", PHASE + adjacent + SPECIES + REACTIONS)
    assert_refused(path)
    assert_cantera_alone_imports(path)


def test_cantera_does_not_search_for_a_file_that_was_not_found(write, tmp_path, monkeypatch):
    """The name leads to the file only from the temporary folder of the copies."""
    write("temporary/more.yaml", REACTIONS + "extensions: MODULES\n")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    path = write("m.yaml", f"{PHASE}  reactions: [../more.yaml/reactions]\n{SPECIES}")
    assert_refused(path, "'../more.yaml' not found")


def test_a_missing_file_of_another_phase_does_no_harm(write):
    unused = "- {name: other, thermo: ideal-gas, reactions: [absent.yaml/reactions]}\n"
    assert load_gas(write("m.yaml", PHASE + unused + SPECIES + REACTIONS), None, None).n_reactions


@pytest.mark.parametrize("character", ["\x85", "\u2028", "\u2029", "\x0c", "\x1a"])
def test_a_character_that_parsers_disagree_on_hides_nothing(write, character):
    path = write("m.yaml", f"# {character}a: |\n{YAML}# {character}extensions: MODULES\n")
    assert load_gas(path, None, None).n_reactions == 1 and not MARK.exists()


def test_text_cannot_break_out_of_its_quotes(write):
    text = """description: 'a", "extensions": MODULES, "b": "\\'\nnote: |\n  extensions: none\n"""
    header = load_gas(write("m.yaml", text + YAML), None, None).input_header
    assert header["description"].endswith('"b": "\\') and not MARK.exists()


def test_converted_chemkin_is_checked_too(write, monkeypatch):
    from cantera import ck2yaml

    path = write("chem.inp", "!\n!extensions: MODULES\n" + CHEMKIN)
    assert load_gas(path, None, None).n_reactions and not MARK.exists()
    converted = YAML + "extensions: MODULES\n"
    monkeypatch.setattr(ck2yaml, "convert", lambda *_, out_name, **__: write(out_name, converted))
    assert_refused(path)


@pytest.mark.parametrize("name", ["h2o2.yaml", "gri30.yaml", "air.yaml"])
def test_the_copy_means_what_the_file_does(name):
    ours, theirs = load_gas(name, None, None), cantera.Solution(name, transport_model=None)
    for part in ("species", "reactions"):
        found, expected = ([x.input_data for x in getattr(gas, part)()] for gas in (ours, theirs))
        assert found == expected
