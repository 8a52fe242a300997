import runpy
from pathlib import Path

import numpy as np
import pytest

from validation.continuum_truths import change_point_means

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "helicopter.py"))
BAGS, TRUTH = [140, 155.5, 148, 31, 22], [150, 150, 150, 25, 25]
ROWS = [["new_block", "x_t", "b_t", "mu_t", "sigma"]] + [
    [int(k == 0), x, mu + 3, mu, sigma]
    for sigma in (10, 25)
    for k, (x, mu) in enumerate(zip(BAGS, TRUTH, strict=True))
]


def text(separator="\t"):
    return "".join(separator.join(map(str, row)) + "\n" for row in ROWS)


def test_each_block_is_observed_alone(tmp_path, capsys):
    (tmp_path / "trials.tsv").write_text(text())
    EXAMPLE["main"]([str(tmp_path / "trials.tsv"), "--plot", str(tmp_path / "plot.png")])
    for sigma, line in zip((10, 25), capsys.readouterr().out.splitlines()[2:], strict=True):
        means = change_point_means(BAGS, 0.1, sigma, (0, 300))
        after, before = (
            np.sqrt(np.mean((m - TRUTH) ** 2)) for m in (means, np.r_[150, means[:-1]])
        )
        np.testing.assert_allclose(
            np.array(line.split(), float), [sigma, 5, after, before, 3], atol=1e-4
        )
    assert (tmp_path / "plot.png").stat().st_size > 10_000


@pytest.mark.parametrize(("separator", "encoding"), [(",", "utf-8-sig"), (";", "utf-16")])
def test_a_table_saved_by_a_spreadsheet(tmp_path, separator, encoding):
    table = "Séance 1\n" + text(separator).replace("148", "NA") + separator * 4 + "\n"
    (tmp_path / "trials").write_text(table, encoding=encoding, newline="\r\n")
    np.testing.assert_array_equal(
        EXAMPLE["read"](tmp_path / "trials")["x_t"], [140, 155.5, np.nan, 31, 22] * 2
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("155.5", "155,5", "line 3: x_t is '155,5'"), ("x_t", "x", "no line names the columns")],
)
def test_a_faulty_table_is_refused(tmp_path, old, new, message):
    (tmp_path / "trials.tsv").write_text(text().replace(old, new))
    with pytest.raises(SystemExit, match=message):
        EXAMPLE["main"]([str(tmp_path / "trials.tsv")])
