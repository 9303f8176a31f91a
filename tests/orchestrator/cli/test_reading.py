import json

import pytest
from click.testing import CliRunner

from ukiyo.cli import app


@pytest.fixture
def read(tmp_path):
    (tmp_path / "lab.csv").write_text("Rig 4\nload;Time (s);tip\n3;0,5;4\n;1;\n5;1,5;12\n")
    return lambda *words: CliRunner().invoke(app, ["read", str(tmp_path / "lab.csv"), *words])


@pytest.mark.parametrize(
    ("words", "values"),
    [
        ("", [3, 5]),
        ("--time time --value TIP", [4, 12]),
        ("--time 2 --value 3 --scale 2", [8, 24]),
        ("--length load,3", [5, 13]),
    ],
)
def test_json_gives_the_chosen_columns_and_counts_the_gaps(read, words, values):
    seen = json.loads(read("--json", *words.split()).output)
    assert (seen["time"], seen["value"], seen["dropped"]) == ([0.5, 1.5], values, 1)


def test_with_no_options_the_layout_and_every_column_are_shown(read):
    shown = read().output
    for words in ("semicolons, with decimal commas", "lines 3 to 5", "tip", "load against Time (s)", "1 more dropped"):
        assert words in shown


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--value tips", "did you mean 'tip'"),
        ("--value 0", "numbered from 1"),
        ("--every 0", "--every"),
        ("--pattern (", "regular expression"),
        ("--encoding morse", "must be an encoding"),
    ],
)
def test_a_mistake_gets_a_message(read, words, message):
    result = read(*words.split())
    assert result.exit_code == 2
    assert message in result.output
