import pytest

from fastpop import InputError
from fastpop.csvfiles import read_columns

NAMES = ["p1", "cost", "K", "k", "µ"]


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "points.csv").write_bytes(text.encode(encoding))
    return {name: values.tolist() for name, values in read_columns(path, NAMES).items()}


@pytest.mark.parametrize(
    "text",
    ["p1,cost\n1.5,2\n-3,4e2", "p1;cost\r\n1,5;2\r\n-3;400\r\n", "p1\tcost\r1,5\t2\r-3\t400",
     " P1 , Cost \n\n 1.5 , 2 \n,\n-3,400,\n", 'p1,cost\n"1,5",2\n\N{MINUS SIGN}3,400',
     "Cost and p1 in 2024;\n\np1;cost\n1,5;2\n-3;400", "2024\nsep=;\np1;cost\n1.5;2\n-3;400",
     "p1   cost\n 1.5  2\n-3 400", ",p1,cost\n,1.5,2\n,-3,400", ",p1,cost\n0,1.5,2\n1,-3,400",
     '"","p1","cost"\n"1",1.5,2\n"2",-3,400', "p1,Site,cost\n1.5,North 2,2\n-3,Bay,400"],
)  # fmt: skip
def test_tables_read_alike_however_they_are_saved(tmp_path, text):
    assert read(tmp_path, text) == {"p1": [1.5, -3], "cost": [2, 400]}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_lone_column_with_decimal_commas_in_any_encoding(tmp_path, encoding):
    assert read(tmp_path, "µ\n0,125\n1,250", encoding) == {"µ": [0.125, 1.25]}


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "empty"), ("p1,cost\n", "no rows"), ("p1,cost\n1,\n", "line 2, column cost: the cell is empty"),
     ("p1,cost\n1,2\n3", "line 3, column cost"), ("p1,cost\n1,5,2", "line 2, column 3"),
     ("p1;cost\n1,250;2", "line 2, column p1: '1,250' is ambiguous"), ("p1;cost\n1.250;2", "ambiguous"),
     ("p1;cost\n1,5;2.5", "other decimal mark"), ("p1,cost\nnan,1", "not a plain"),
     ("p1,cost\n1e999,1", "not a plain"), ("p1,costs\n1,2", "Did you mean 'cost'"),
     (",p1\n5,1\n7,2", "no name above"), ("p1,costs\n1,n/a\n2,3", "Did you mean"),
     ("p1,P1\n1,2", "twice"), ("1,2\n3,4", "unknown"), ("p1,cost\n5%,2\n1,2", "line 2, column p1")],
)  # fmt: skip
def test_anything_doubtful_is_refused_by_line_and_column(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
