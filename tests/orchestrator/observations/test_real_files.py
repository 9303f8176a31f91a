"""Small files in the layouts that solvers and laboratories write, through `ukiyo read`."""

import datetime
import json
import sys
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from click.testing import CliRunner
from odf import opendocument, table, text

from ukiyo.cli import app

FILES = Path(__file__).parents[2] / "fixtures/files"
EXPECTED = json.loads((FILES / "expected.json").read_text())
OUR_ARGUMENTS = {
    "stacked_xy.rpt": ["--block", "-1", "--time", "X", "--value", "2"],
    "modes_ccx.dat": ["--value", "frequency"],
    "history.uff": [],
    "rerun/*/force.dat": ["--time", "Time", "--value", "total_x"],
    "probe_scalar": ["--time", "Time", "--value", '"2"'],
}


def read(file, *words, refusal=None):
    done = CliRunner().invoke(app, ["read", str(file), "--json", *words], catch_exceptions=False)
    assert done.exit_code == (2 if refusal else 0), done.output
    assert (refusal or "") in done.stderr
    return None if refusal else json.loads(done.stdout)


@pytest.fixture
def written(tmp_path):
    def write(content):
        (tmp_path / "file").write_text(content)
        return tmp_path / "file"

    return write


@pytest.mark.parametrize("entry", EXPECTED, ids=lambda entry: entry["file"])
def test_each_kind_of_file_gives_its_values(entry):
    name = entry["file"]
    found = read(FILES / name.replace("force.dat", "force*.dat"), *OUR_ARGUMENTS.get(name, entry["args"]))
    assert found["value"] == pytest.approx(entry["value"])
    assert entry["time"] is None or found["time"] == pytest.approx(entry["time"])
    assert not found["warnings"] or "RECORD" in entry["args"]


@pytest.mark.parametrize(
    ("name", "words", "warning"),
    [
        ("rerun/*/force.dat", "--value total_x", "force_0.dat stands beside it"),
        ("probe_scalar", "--value 2", "another is named '2'"),
        ("logger_toa5.dat", "--time RECORD --value 4", "may only count the samples"),
    ],
)
def test_doubt_is_said_aloud(name, words, warning):
    (said,) = read(FILES / name, *words.split())["warnings"]
    assert warning in said


def test_tables_are_listed_and_never_joined_when_they_start_again(written):
    read(FILES / "stacked_xy.rpt", "--value", "2", refusal="table 2 ('X, tipU2', from line 15)")
    assert "Table 3: EFFECTIVE MODAL MASS" in CliRunner().invoke(app, ["read", str(FILES / "modes_ccx.dat")]).output
    for between in ("\n", "# second run\n", "t u\n", "\nRun 2\n"):
        read(file := written(f"t u\n0.0 1\n0.5 2\n{between}0.0 3\n0.5 4\n"), "--value", "u", refusal="block = ")
        assert read(file, "--value", "u", "--block", "2")["value"] == [3, 4]
    assert "start again" in read(written("t u\n0 1\n1 2\n0 3\n1 4\n"))["warnings"][0]


ABAQUS = """
                              E I G E N V A L U E    O U T P U T

 MODE NO      EIGENVALUE              FREQUENCY         GENERALIZED MASS   COMPOSITE MODAL DAMPING
                             (RAD/TIME)   (CYCLES/TIME)


       1*      39.478         6.2832         1.0000         1.0000         0.0000
       2       157.91         12.566         2.0000         1.0000         0.0000
       3       355.31         18.850         3.0000         1.0000         0.0000

          THE ANALYSIS HAS BEEN COMPLETED WITH 2 WARNINGS
"""
PAGE = """1    BEAM, FIRST TRY                                   MAY   4, 2021  SOLVER  1/ 2/20   PAGE    {}

0                                                                           SUBCASE 1
                                              R E A L   E I G E N V A L U E S
   MODE    EXTRACTION      EIGENVALUE            RADIANS             CYCLES            GENERALIZED         GENERALIZED
    NO.       ORDER                                                                       MASS              STIFFNESS
"""
ROW = "        {0}         {0}        3.947842E+01        6.283185E+00        {0}.000000E+00        1.000000E+00        3.947842E+01\n"  # noqa: E501
NASTRAN = "GRID,1,,0.,0.,0.\n" * 30 + PAGE.format(7) + ROW.format(1) + ROW.format(2) + PAGE.format(8) + ROW.format(3)
NASTRAN += PAGE[: PAGE.index("\n")].format(9) + "\n0\n * * * END OF JOB * * *\n"
WITH_SHAPES = (
    FILES / "modes_ccx.dat"
).read_text() + "\n displacements (vx,vy,vz) for set A and time  1.0\n\n 7 1. 2. 3.\n"


def test_eigenfrequencies_go_by_the_words_above_them(written):
    assert read(written(ABAQUS), "--value", "cycles/time")["value"] == [1, 2, 3]
    read(written(ABAQUS), "--value", "frequency", refusal="several columns are named 'frequency'")
    assert read(written(NASTRAN), "--value", "cycles", "--where", "mode=1,3")["value"] == [1, 3]
    assert read(written(NASTRAN), "--block", "real eigenvalues", "--value", "generalized mass")["value"] == [1] * 3
    assert read(written(WITH_SHAPES), "--block", "eigenvalue output", "--value", "4")["value"][0] == 26.144
    assert read(written(WITH_SHAPES), "--value", "vy")["value"] == [2]


ROWS = [f"{time / 2:.2f}  {time + 0.5}  {-time}\n" for time in range(8)]


@pytest.mark.parametrize("place", [1, 4, 7])
@pytest.mark.parametrize(
    "damage", ["Segmentation fault\n", "Out of memory\n", "\nError at step 4\n\n", "0.75  1.\n", "\0\0\n"]
)
def test_damage_in_the_middle_is_refused(written, place, damage):
    content = "Report\ntime  u  v\n" + "".join([*ROWS[:place], damage, *ROWS[place:]])
    read(written(content), "--value", "u", "--reduce", "last", refusal=", line ")


@pytest.mark.parametrize("rest", ["4.00  8.", "4.0", "4", "-", "4.00 Killed\n", "4.00  8.5  -8e"])
def test_a_row_that_is_cut_short_is_no_footer(written, rest):
    read(written("time  u  v\n" + "".join(ROWS) + rest), "--value", "v", refusal="line 10")


@pytest.mark.parametrize("footer", ["Done\n", "\n8 rows written\n", "Mean  1.5  2\n", "Elapsed: 3.5 s\nCPU: 3 s\n"])
def test_a_footer_is_prose(written, footer):
    assert len(read(written("time  u  v\n" + "".join(ROWS) + footer), "--time", "1", "--value", "2")["value"]) == 8


def test_lines_can_be_ignored_and_rows_chosen(written):
    file = written("t,gauge,u\n0,A,1\n0,B,2\nWARNING: slow\n1,A,3\n1,B,4\n")
    read(file, "--value", "u", refusal="ignore = ['WARNING']")
    assert read(file, "--value", "u", "--ignore", "WARNING", "--where", "gauge=B")["value"] == [2, 4]
    read(file, "--value", "u", "--ignore", "WARNING", "--where", "gauge=C", refusal="choose from A, B")


def test_a_label_gives_the_last_value_of_each_step(written):
    found = read(FILES / "log.motion", "--label", "Centre of rotation:", "--value", "y")
    assert (found["time"], found["value"]) == (EXPECTED[3]["time"], EXPECTED[3]["value"])
    log = written("Cd = 9\nStep 1s\n Cd(f) = 5\n Cd = 0.5, ok\nStep 2s\nCd: 0.25.\n")
    found = read(log, "--label", "Cd", "--step", "Step")
    assert (found["time"], found["value"]) == ([1, 2], [0.5, 0.25])


def test_a_label_that_begins_lines_is_not_the_end_of_a_longer_one(written):
    step = " time.......... {0}\n time step..... 1e-6\n energy........ {1}\n eroded energy. . . . 7\n"
    log = written(step.format(0.0, 500) + step.format(0.5, 400))
    found = read(log, "--label", "energy", "--step", "time")
    assert (found["time"], found["value"], found["warnings"]) == ([0, 0.5], [500, 400], [])
    assert read(log, "--label", "eroded energy", "--step", "time")["value"] == [7, 7]


def test_a_label_that_ends_several_longer_ones_is_doubted(written):
    found = read(written("Time = 1\nLinear velocity: 2\nAngular velocity: 3\n"), "--label", "velocity")
    assert "stands after 'Linear' and 'Angular'" in found["warnings"][0]


def test_a_block_is_never_chosen_by_the_inside_of_a_word_or_the_start_of_a_number(written):
    file = written("Probe 12\nt u\n0 1\n1 2\n\nProbe 3.5\nt u\n0 3\n1 4\n")
    for block in ("b", "Probe 1", "Probe 3"):
        read(file, "--value", "u", "--block", block, refusal="no block has")
    assert read(file, "--value", "u", "--block", "probe3.5")["value"] == [3, 4]


@pytest.mark.parametrize(
    "head",
    [
        "Tip\nx disp",
        "Beam test\n# x disp",
        "Samples 2\n\n# x disp",
        "# x disp\n[m] [mm]",
        "x disp\n# checked twice",
        "x  disp\n(m)  (mm)",
    ],
)
@pytest.mark.parametrize("gap", [" ", "  "])
def test_names_are_found_beside_a_title_a_comment_or_units_of_as_many_words(written, head, gap):
    file = written(f"{head}\n0.00{gap}3.0\n1.50{gap}4.0\n")
    assert read(file, "--time", "x", "--value", "disp")["value"] == [3, 4]


def test_a_count_above_a_table_of_named_rows_is_no_table(written):
    assert read(written("2\ngauge x u\nA 0 3\nB 1 4\n"), "--value", "3")["value"] == [3, 4]


def test_one_row_under_the_same_header_as_a_longer_table_is_a_table_too(written):
    read(written("t,u\n0,1\nt,u\n0,2\n1,3\n"), "--value", "u", refusal="several tables")


def test_one_setting_does_not_choose_the_separator_of_a_short_table(written):
    assert read(written("Channel;1;2\nid x u\nA 0 3\nB 1 4\n"), "--value", "3")["value"] == [3, 4]


def test_tecplot_zones_are_blocks_under_names_that_span_lines(written):
    zone = 'ZONE T="{0}"\n I=2, J=1, K=1\n DATAPACKING=POINT\n0.0 {1} 9\n0.5 {2} 9\n'
    file = written('TITLE = "probe"\nVARIABLES = "t"\n"u"\n"v"\n' + zone.format("A", 1, 2) + zone.format("B", 3, 4))
    for block, values in (("A", [1, 2]), ("B", [3, 4])):
        assert read(file, "--time", "t", "--value", "u", "--block", block)["value"] == values
    read(file, "--time", "t", "--value", "u", refusal="several tables")


def test_a_title_with_as_many_cells_as_the_header_does_not_hide_a_second_table(written):
    file = written("time\tV\nStep: R=1K  (1/2)\n0\t0\n1\t6\nStep: R=2K  (2/2)\n0\t0\n1\t3\n")
    read(file, "--time", "time", "--value", "V", refusal="several tables")
    assert read(file, "--time", "time", "--value", "V", "--block", "R=2K")["value"] == [0, 3]


def test_the_latest_time_folder_is_taken(tmp_path):
    for name in ("0", "0.orig", "9", "10.5", "constant"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "U").write_text(f"y u\n0 {len(name)}\n")
    assert read(tmp_path / "*/U", "--latest", "--value", "u")["value"] == [4]


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("2020-02-28T23:59:59.5Z", "2020-03-01T01:00:00+01:00", 86400.5),
        ("23:59:59", "00:00:01.25", 2.25),
        ("31.12.2020 11:00:00", "01.01.2021 11:00:00", 86400),
        ("1/2/2020 11:59:00 AM", "1/2/2020 12:01:00 PM", 120),
        ("12/01/2020 10:00", "13/01/2020 10:00", 86400),
        ("04-Mar-2020;09:00:00", "05-Mar-2020;09:00:30", 86430),
    ],
)
def test_dates_and_clock_times_become_seconds(written, first, second, seconds):
    header = "date;time;u" if ";" in first else "time;u"
    assert read(written(f"{header}\n{first};1\n{second};2\n"), "--value", "u")["time"] == [0, seconds]


def test_an_ambiguous_date_is_refused_with_its_key(written):
    file = written("time,u\n01/02/2020 10:00,1\n02/02/2020 10:00,2\n")
    read(file, refusal='time_format = "%d/%m/%Y %H:%M" or "%m/%d/%Y %H:%M"')
    assert read(file, "--time-format", "%m/%d/%Y %H:%M")["time"] == [0, 31 * 86400]


def test_a_step_among_the_settings_gives_times(written):
    found = read(written("Model;Z9\nSample Rate (kHz);2\n\nu\n0,5\n1,5\n"), "--time", "time", "--separator", ";")
    assert (found["time"], found["value"]) == ([0, 0.0005], [0.5, 1.5])


def test_a_workbook_has_sheets_and_dates(tmp_path):
    book, noon = openpyxl.Workbook(), datetime.datetime(2020, 3, 4, 12)
    for sheet, load in ((book.active, 1.5), (book.create_sheet("Run 2"), 2.5)):
        for row in ([], [None, "Rig 4"], [None, "Time", "Load"], [None, noon, load], [None, noon.replace(minute=1), 3]):
            sheet.append(row)
    book.save(file := tmp_path / "book.xlsx")
    read(file, "--value", "Load", refusal="on sheet 'Run 2'")
    read(file, "--sheet", "Run 3", refusal="did you mean 'Run 2'")
    found = read(file, "--sheet", "run 2", "--value", "Load")
    assert (found["time"], found["value"]) == ([0, 60], [2.5, 3])
    book.active["XFD1000000"] = 1
    book.save(file)
    read(file, refusal="the limit is 20,000,000 cells")


def test_an_opendocument_sheet_is_read(tmp_path):
    document, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="lab")
    for cells in (["t", "u"], [0.5, 2.0], [1.5, 4.0]):
        sheet.addElement(row := table.TableRow())
        for value in cells:
            kind = {"valuetype": "string"} if isinstance(value, str) else {"valuetype": "float", "value": value}
            row.addElement(cell := table.TableCell(**kind))
            cell.addElement(text.P(text=str(value)))
    document.spreadsheet.addElement(sheet)
    document.save(tmp_path / "lab.ods")
    assert read(tmp_path / "lab.ods")["value"] == [2, 4]


def test_matlab_7_3_has_its_arrays_by_columns(tmp_path):
    with h5py.File(file := tmp_path / "lab.mat", "w", userblock_size=512) as content:
        content.update({"t": [[0.5, 1.5, 2.5]], "u": np.arange(6.0).reshape(2, 3)})
    file.write_bytes(b"MATLAB 7.3 MAT-file" + file.read_bytes()[19:])
    assert read(file, "--value", "u[2]")["value"] == [3, 4, 5]


@pytest.mark.parametrize(("name", "module"), [("lab.tdms", "nptdms"), ("history.uff", "pyuff")])
def test_a_missing_extra_is_named(monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    read(FILES / name, refusal="pip install 'ukiyo[lab]'")


@pytest.mark.parametrize("name", ["lab.tdms", "history.uff", "lab.mat", "lab.xlsx"])
def test_a_laboratory_file_that_is_cut_short_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes((FILES / name).read_bytes()[:-24])
    read(tmp_path / name, refusal=name)
