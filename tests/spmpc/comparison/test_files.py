"""The tables, figures and files of a comparison, in which names stay text."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from problems import scalar

import spmpc
from spmpc.comparison.cells import for_people

NAMES = ["=1+1", "<b>a|b</b>\n*c*", r"[x]_50% & $\frac$"]


def compared(problem=None, **options):
    rivals = {name: lambda x, phase, u=0.4 + k / 10: [u] for k, name in enumerate(NAMES)}
    rivals["@none"] = lambda x, phase: {}["<i>&"]
    return spmpc.compare(problem or scalar(), rivals, **{"runs": 4, "steps": 6} | options)


@pytest.fixture(scope="module")
def found():
    return compared()


def test_csv_has_every_digit_and_no_formula(found):
    read = pd.read_csv(io.StringIO(found.to_csv()), index_col=0, float_precision="round_trip")
    assert read.index.tolist() == ["'=1+1", *NAMES[1:], "'@none"]
    numbers = found.table.select_dtypes("number")
    np.testing.assert_array_equal(read[numbers.columns], numbers)


def test_markdown_keeps_names_as_text_in_their_cells(found):
    lines = found.to_markdown().splitlines()
    rows = [re.split(r"(?<!\\)\|", line) for line in lines]
    assert (len(rows), len(set(map(len, rows)))) == (6, 1)
    assert rows[3][1] == r" &lt;b&gt;a\|b&lt;/b&gt; \*c\* "
    assert rows[4][1] == r" \[x\]\_50% &amp; &#36;\\frac&#36; "


def test_latex_keeps_names_as_text_in_their_cells(found):
    lines = found.to_latex().splitlines()
    rows = [re.split(r"(?<!\\)&", line) for line in lines if line.endswith(r"\\")]
    assert {len(row) for row in rows} == {len(re.search(r"{(lr+)}", lines[0])[1])}
    assert rows[3][0] == r"{[}x]\_50\% \& \$\textbackslash{}frac\$ "
    assert lines[-1].startswith("% @none: KeyError")


def test_an_estimate_shows_enough_digits_for_its_interval():
    rows = [[992029.4, 991990.2, 992068.6], [20.0123, 20.0101, 20.0144], [2.5, -np.inf, np.inf]]
    assert for_people(pd.DataFrame(rows, columns=["cost", "cost_low", "cost_high"]))[1:] == [
        ["992,029 (991,990 to 992,069)"],
        ["20.012 (20.01 to 20.014)"],
        ["2.5"],
    ]


def test_the_figures_show_the_numbers_of_the_frames(found):
    ax = found.plot(Figure().add_subplot())
    points = np.vstack([line.get_xydata() for line in ax.lines])
    assert points.tolist() == found.table[["mean_loss", "cost"]].dropna().to_numpy().tolist()
    rates = found.plot_by_step(Figure().add_subplot()).lines[2].get_ydata()
    assert rates.tolist() == (100 * found.by_step.loc[NAMES[2], "violation_rate"]).tolist()
    with pytest.raises(spmpc.InputError, match="no counted constraint is named 'x'"):
        found.plot_by_step(constraint="x")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "more"),
    [
        ({"allowed": [0.1, 0.2]}, {"losses", "by_step", "fronts", "same_loss"}),
        ({"runs": 1}, {"losses", "by_step"}),
        ({"plant": lambda *_: 1 / 0, "allowed": 0.1}, {"losses", "by_step", "fronts", "same_loss"}),
        ({"problem": scalar(constraints=[])}, set()),
    ],
)
def test_the_folder_has_a_report_in_which_names_stay_text(options, more, tmp_path):
    paths = compared(**options).save(tmp_path / "new", command="run <it>")
    assert sorted(paths) == sorted((tmp_path / "new").iterdir())
    assert {path.stem for path in paths} == {"table", "costs", "report", *more}
    page = (tmp_path / "new" / "report.html").read_text("utf-8")
    assert "&lt;b&gt;a|b&lt;/b&gt;" in page
    assert not re.search("<b>|<i>|<it>|FAILED", page)
