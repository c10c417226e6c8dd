"""Mechanisms in archives, and files of the wrong kind."""

import gzip
import io
import math
import zipfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codegen import CodegenError, from_cantera, from_sbml, simulate
from codegen.chemistry.archives import MAX_MEMBERS, unpacked
from codegen.chemistry.sbml.importer import MAX_BYTES

pytest.importorskip("libsbml")
pytest.importorskip("cantera")
DATA = Path(__file__).with_name("data")


def decay(rate):
    return f"""<?xml version="1.0"?><!-- <html> -->
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model id="m">
<listOfParameters><parameter id="A" value="1" constant="false"/></listOfParameters><listOfRules>
<rateRule variable="A"><math xmlns="http://www.w3.org/1998/Math/MathML">
<apply><times/><cn>{-rate}</cn><ci>A</ci></apply></math></rateRule></listOfRules></model></sbml>"""


def zipped(members, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return stream.getvalue()


def manifest(master):
    return f"""<omexManifest xmlns="http://identifiers.org/combine.specifications/omex-manifest">
<content location="a.xml" master="false"/><content location="{master}" master="true"/>
</omexManifest>"""


TWO = {"a.xml": decay(1), "models/b.xml": decay(2)}
EXPERIMENT = '<sedML><listOfModels><model source="../models/b.xml"/></listOfModels></sedML>'
PACKED = {
    "gzip": gzip.compress(decay(2).encode(), mtime=0),
    "no manifest": zipped({"notes.txt": "x", "__MACOSX/._m": b"\0\5", "m": decay(2)}),
    "UTF-16": zipped({"m.xml": decay(2).encode("utf-16")}, zipfile.ZIP_STORED),
    "master": zipped(TWO | {"manifest.xml": manifest("./models/b.xml")}),
    "experiment": zipped(TWO | {"manifest.xml": manifest("x/e.sedml"), "x/e.sedml": EXPERIMENT}),
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file.xml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize("name", PACKED)
def test_a_packed_model_is_read_and_nothing_is_written(saved, name, tmp_path):
    assert simulate(from_sbml(saved(PACKED[name])), [1])["A"] == pytest.approx(math.exp(-2))
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("name", ["forms.yaml", "chem.inp"])
def test_a_packed_gas_mechanism_is_the_plain_one(saved, name):
    packed = saved(gzip.compress((DATA / name).read_bytes()), f"{name}.gz")
    found, plain = (from_cantera(path, 1.0, 1).freeze() for path in (packed, DATA / name))
    assert str(found.rhs) == str(plain.rhs)


REFUSED = {
    "several SBML models.*'a.xml', 'models/b.xml'": lambda: zipped(TWO),
    "marks no single one": lambda: zipped(TWO | {"manifest.xml": "<broken"}),
    "no SBML model in it.*'a.cellml'": lambda: zipped({"a.cellml": "<model/>"}),
    "an Office document": lambda: zipped({"[Content_Types].xml": "<Types/>"}),
    "another method": lambda: zipped({"m.xml": decay(1)}, zipfile.ZIP_BZIP2),
    "limit of 1,000 files": lambda: zipped({str(k): "" for k in range(MAX_MEMBERS + 1)}),
    "cannot be unpacked": lambda: PACKED["gzip"][:-30],
    "bytes when unpacked": lambda: gzip.compress(b" " * (MAX_BYTES + 1), 1),
    "when unpacked; shorten": lambda: zipped({"m.xml": decay(1) + " " * MAX_BYTES}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_an_archive_is_refused_by_cause(saved, message):
    with pytest.raises(CodegenError, match=message):
        from_sbml(saved(REFUSED[message]()))


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.sampled_from(["gzip", "no manifest", "master"]), st.floats(0, 0.999), st.integers(0, 255))
def test_a_damaged_archive_gives_its_model_or_a_message(name, place, byte):
    data = bytearray(PACKED[name])
    data[4 + int(place * (len(data) - 4))] = byte
    try:
        assert unpacked(bytes(data), "It", MAX_BYTES) == decay(2).encode()
    except CodegenError as error:
        assert str(error).startswith("It ")


OTHERS = {
    "a web page": "\n<!doctype html>\n<html lang=en>\nphases:\nspecies</html>",
    "ctml2yaml": '<?xml version="1.0"?>\n<ctml></ctml>',
    "cti2yaml": "units(length='cm')\nideal_gas(name='gas',\n elements='O H')",
    "a COPASI project": '<COPASI xmlns="http://www.copasi.org/static/schema"/>',
    "a CellML model": '<model name="m" xmlns="http://www.cellml.org/cellml/1.0#"/>',
    "a SED-ML experiment": EXPERIMENT,
    "git lfs pull": "version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9",
    "thermodynamic data.*thermo=": "THERMO ALL\n 300. 1000. 5000.\nEND",
}


@pytest.mark.parametrize("message", OTHERS)
@pytest.mark.parametrize("name", ["file.xml", "file.yaml", "file.txt"])
def test_a_file_of_another_kind_is_named(saved, name, message):
    for read in (from_sbml, from_cantera):
        with pytest.raises(CodegenError, match=message):
            read(saved(OTHERS[message], name), 1.0, 1)


def test_each_importer_points_to_the_other(saved):
    with pytest.raises(CodegenError, match=r"an SBML model.*from_sbml"):
        from_cantera(saved(decay(1), "m.txt"), 1.0, 1)
    for name in ("forms.yaml", "chem.inp"):
        with pytest.raises(CodegenError, match="from_cantera"):
            from_sbml(DATA / name)
