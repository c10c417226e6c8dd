import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codegen.support.errors import InputError
from codegen.support.tables import sheet
from codegen.support.tables.reader import read_table

EXPECTED = {"s": [1.5, 2.0], "eps": [1e-6, -0.25]}


def read(folder, content, encoding="utf-8"):
    path = folder / "cases.csv"
    path.write_bytes(content.encode(encoding))
    return read_table(path, "file of cases", ["s", "eps", "T"], ["case"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(
    "content",
    [
        "s,eps\n1.5,1e-6\n2,-0.25",
        "s;eps\r\n1,5;1,00E-06\r\n2;-0,25\r\n",
        "s\teps\r1,5\t1e-6\r2\t\u22120,25\r",
        '"s","eps"\n"1,5","1e-6"\n"2","-0,25"\n',
        "sep=;\ns;EPS;;\n1.5;1e-6;;\n;;;\n2;-.25;;\n",
        "Cases for s and eps, März\n\n,s, eps \n,1.5, 1e-6\n\n# a note\n,+2.,-0.25\n\n",
        "# s eps\n1.5e+00   1e-06\n2 -2.5e-01\n",
        "```\ns,Notes,eps\n1.5,a try,1e-6\n2,,-0.25\n```\n",
        ",s,eps\n0,1.5,1e-6\n1,2,-0.25\n",
    ],
)
def test_forms_of_one_table(tmp_path, content, encoding):
    assert read(tmp_path, content, encoding).numbers == EXPECTED


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("s\n1,5\n1,234\n", [1.5, 1.234]),
        ("s\n1.234\n", [1.234]),
        ("s;T\n1,234;1\n", [1.234]),
        ("s;T\n1.234;0.5\n", [1.234]),
        ("s;T\n1.234,5;1\n1\u00a0234;1\n1.234.567;1\n", [1234.5, 1234, 1234567]),
        ('s,T\n"1,234.5",1\n1\'234.5,1\n', [1234.5, 1234.5]),
        ("s,T\n,1\ninf\n", [None, math.inf]),
    ],
)
def test_numbers(tmp_path, content, expected):
    assert read(tmp_path, content).numbers["s"] == expected


def test_labels_stay_text_and_lines_are_those_of_the_file(tmp_path):
    table = read(tmp_path, 'Title\ncase,s\n"two\nlines",1\n\n#2,2\n007,3\n')
    assert table.texts == {"case": ["two\nlines", "#2", "007"]}
    assert table.lines == [3, 6, 7]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("s;T\n1;2\n1.234;1\n", r"line 3: '1.234' under 's'.*1.2340.*1234 "),
        ('s,T\n"1,234",1\n', r"line 2: '1,234' under 's' may have"),
        ("s\tT\n1,234\t1\n", "thousands separator"),
        ("s,T\n1,5,2,5\n", "line 2: the value '2'.*semicolons"),
        ("s,T\n1,2 K\n", "line 2: '2 K' under 'T' is not a number"),
        ("s,T\n1,2\n#DIV/0!,2\n", "line 3: '#DIV/0!'"),
        ("s,T\n1_0,2\n", "not a number"),
        ("s;T\n1.2.3;2\n", "not a number"),
        ("s,epz\n1,2\n", "line 1:.*'epz'.*Did you mean 'eps'"),
        ("s,t\n1,2\n", "'t'"),
        ("s,s\n1,2\n", "twice"),
        ("1,2\n3,4\n", "no header row.*eps"),
        ("s,T\n\n,\n", "no rows"),
        ('s,T\n1,"' + "2" * 200_000, "line 2.*quotes"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals_name_line_value_and_fix(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("rows", [11, 100])
def test_too_many_rows(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(sheet, "MAX_ROWS", 10)
    with pytest.raises(InputError, match="more than 10 rows"):
        read(tmp_path, "s\n" + "1\n" * rows)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False)] * 2), min_size=1, max_size=5),
    form=st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
)
def test_every_double_reads_back_exactly(tmp_path_factory, rows, form):
    delimiter, mark = form
    lines = [delimiter.join(repr(x).replace(".", mark) for x in row) for row in rows]
    table = read(tmp_path_factory.getbasetemp(), "\n".join([f"s{delimiter}T", *lines]))
    assert list(zip(*table.numbers.values(), strict=True)) == rows
