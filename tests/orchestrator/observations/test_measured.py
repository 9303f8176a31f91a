import numpy as np
import pytest

from ukiyo.config.files import Files
from ukiyo.config.observations import Observation
from ukiyo.errors import InputError
from ukiyo.observations.measured import measure


@pytest.fixture
def read(tmp_path):
    def read(text, time="t", value="u", noise=None, encoding="utf-8"):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        source = {"file": "data.csv", "time": time, "value": value}
        entry = Observation(name="u", output=source, data=source, noise=noise or {"std": 1})
        return measure(entry, Files(tmp_path / "campaign.toml"), "observations[1]")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "t,u\n1,0.5\n2,-3e-2",
        "t, u,\r\n1, 0.5,\r\n\r\n2, -3e-2,\r\n,,\r\n",
        '"t";"u"\n"1";"0.5"\n"2";"-3e-2"\n',
        "t\tu\n1\t0.5\n2\t-3e-2\n",
        "# Made by a solver\n#  t     u\n   1   0.5\n# restart\n   2  -3e-2\n",
        "Rig 4, second try\nt u\n# in metres\n1 0.5\n2 -3e-2\n",
        "t,load cell,u\n1,9,0.5\n2,9,-3e-2\n",
        "t\tload cell\tu\n1\t9\t0.5\n2\t9\t-3e-2\n",
        't,"load, N",u\n1,9,0.5\n2,9,-3e-2\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_ordinary_layouts_give_the_same_data(read, text, encoding):
    data = read(text, encoding=encoding)
    assert (data.time.tolist(), data.values.tolist()) == ([1, 2], [0.5, -0.03])


def test_columns_go_by_number_from_one(read):
    assert read("1 9 5\n2 9 6\n", 1, 3).values.tolist() == [5, 6]


def test_a_lone_column_needs_no_name(read):
    assert read("tip speed\n5\n6\n", None, None).values.tolist() == [5, 6]


@pytest.mark.parametrize("row", ["1,n/a", "n/a,1", "#DIV/0!,1", "#N/A,1", "1,nan", "1,*****", "1,2,x"])
@pytest.mark.parametrize("line", [2, 3, 4])
def test_a_damaged_row_is_never_skipped(read, row, line):
    rows = ["t,u", "2,5", "3,6"]
    rows.insert(line - 1, row)
    with pytest.raises(InputError, match=rf"data\.csv, line {line}: "):
        read("\n".join(rows), 1, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("t,u\n", "no rows"),
        ("t,uy\n1,2\n", "did you mean 'uy'"),
        ("t,u,u\n1,2,3\n", "several columns"),
        ("t in seconds u\n1 2\n", "by its number"),
        ("t u\n1 2 3\n", "by its number"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_decimal_comma_is_not_taken_for_a_delimiter(read):
    assert read("0,25\t1,5\n0,5\t1,25\n", 1, 2).values.tolist() == [1.5, 1.25]


TABLE = "t,u,s,z\n1,-30,0.1,1\n2,40,0.2,0\n"


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        ({"std": 2}, [2, 2]),
        ({"std": [1, 2]}, [1, 2]),
        ({"column": "s"}, [0.1, 0.2]),
        ({"relative": 0.1}, [3, 4]),
        ({"relative": 0.1, "std": [4, 3]}, [5, 5]),
        ({"covariance": [[2, 1], [1, 3]]}, [[2, 1], [1, 3]]),
        ({"covariance": "covariance.txt"}, [[2, 1], [1, 3]]),
    ],
)
def test_each_form_of_noise_gives_its_stds_or_covariance(read, tmp_path, noise, expected):
    (tmp_path / "covariance.txt").write_text("2 1\n1 3\n")
    np.testing.assert_allclose(read(TABLE, noise=noise).noise, np.array(expected, float), strict=True)


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ({"std": [1]}, r"noise\.std has 1 values; give one for each of the 2"),
        ({"column": "z"}, r"data\.csv, line 3: .* must be positive"),
        ({"relative": 0.1}, "datum 2; add std"),
        ({"covariance": [[1]]}, "each of the 2 data"),
        ({"covariance": [[1, 0], [1]]}, "square"),
        ({"covariance": [[1, 0], [0.5, 1]]}, "symmetric"),
        ({"covariance": [[1, 2], [2, 1]]}, r"noise\.covariance must be positive definite"),
    ],
)
def test_impossible_noise_is_refused(read, noise, message):
    with pytest.raises(InputError, match=message):
        read(TABLE, value="z", noise=noise)
