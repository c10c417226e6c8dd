import codecs
import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codegen.support.errors import InputError
from codegen.support.textfiles import read_text

TEXT = "espèce, µmol\nA, 1\n"


def read(folder, data, max_bytes=1000):
    path = folder / "sample.txt"
    path.write_bytes(data)
    return read_text(path, "table", max_bytes)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, line_end):
    assert read(tmp_path, TEXT.replace("\n", line_end).encode(encoding)) == TEXT


def test_windows_punctuation_is_read(tmp_path):
    assert read(tmp_path, "“5 €”".encode("cp1252")) == "“5 €”"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (codecs.BOM_UTF8 + b" \r\n", "is empty"),
        (b"abcdef\0ghijklmnop", "binary data"),
        (gzip.compress(b"text", mtime=0), "gzip archive"),
        (TEXT.encode("utf-16")[:-1], "UTF-16 but is not valid"),
        (codecs.BOM_UTF8 + b"caf\xe9 noir", "at byte 6"),
        (b"x" * 1001, "size limit of 1,000 bytes"),
    ],
)
def test_unreadable_content_names_the_cause(tmp_path, data, cause):
    with pytest.raises(InputError, match=f"The table .*sample.txt.*{cause}"):
        read(tmp_path, data)


def test_a_file_of_exactly_the_limit_is_read(tmp_path):
    assert read(tmp_path, b"x" * 1000) == "x" * 1000


def test_bad_paths_name_the_cause(tmp_path):
    causes = {tmp_path: "is a folder", tmp_path / "no": "does not exist", "a\0b": "cannot be read"}
    for path, cause in {**causes, 3: "by its path"}.items():
        with pytest.raises(InputError, match=cause):
            read_text(path, "table", 10)


@settings(derandomize=True, database=None, deadline=None)
@given(st.sampled_from([b"", codecs.BOM_UTF8, codecs.BOM_UTF16_BE]), st.binary(max_size=40))
def test_any_bytes_give_clean_text_or_a_message(tmp_path_factory, mark, data):
    try:
        text = read(tmp_path_factory.getbasetemp(), mark + data)
    except InputError as error:
        assert "sample.txt" in str(error)
    else:
        assert not {"\r", "\0"} & set(text)
        assert not text.startswith("\ufeff")
