"""The ideal observer beside a participant in the helicopter task.

    python examples/helicopter.py trials.tsv --plot helicopter.png

A hidden helicopter drops bags around its position, and now and then moves. The participant holds
a bucket where the next bag should fall. The task and its public data are by Bruckner, Nassar, Li
and Eppinger (2020); the data are © 2024 Rasmus Bruckner, under the MIT licence.

The file is a table of one participant's trials, in order, with the columns x_t (the bag), mu_t (the
helicopter), b_t (the bucket), sigma (the bags' scatter) and new_block (1 on a block's first trial).
"""

import argparse
import codecs
import csv
import io
import re
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fpsolve as fp

COLUMNS = ("x_t", "mu_t", "b_t", "sigma", "new_block")
MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none")


def read(path):
    """The five columns, from a table separated by tabs, commas or semicolons."""
    raw = Path(path).read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only numbers are read, so accents in other columns need not be decoded rightly.
    text = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    for separator in "\t,;|":
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator)
        names = ([cell.strip().lower() for cell in row] for row in reader)
        if header := next((row for row in names if set(COLUMNS) <= set(row)), None):
            break
    else:
        raise ValueError(f"no line names the columns {', '.join(COLUMNS)}; save it as UTF-8 text")
    rows = []
    for row in reader:
        if not "".join(row).strip():
            continue
        if "".join(row[len(header) :]).strip() or len(row) <= max(map(header.index, COLUMNS)):
            raise ValueError(f"line {reader.line_num} has {len(row)} cells, not {len(header)}")
        rows.append([number(row[header.index(name)], name, reader.line_num) for name in COLUMNS])
    if not rows:
        raise ValueError("there are no trials under the header")
    return dict(zip(COLUMNS, np.array(rows).T, strict=True))


def number(cell, name, line):
    text = cell.strip().replace("−", "-")
    if text.lower() in MISSING and name in ("x_t", "mu_t", "b_t"):
        return np.nan
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
        raise ValueError(f"line {line}: {name} is {cell!r}; write a plain number, such as 12.5")
    return float(text)


def blocks(trials):
    """Each block's columns; the observer starts afresh in each."""
    starts = np.flatnonzero(trials["new_block"][1:]) + 1
    for rows in np.split(np.arange(len(trials["x_t"])), starts):
        block = {name: column[rows] for name, column in trials.items()}
        if np.ptp(block["sigma"]):
            raise ValueError(f"sigma changes within the block that starts at trial {rows[0] + 1}")
        yield block


def observe(block, span, hazard):
    """The posterior after each bag, and its mean before the bag, when the bucket is placed."""
    world = fp.Continuum(span, hazard, noise=block["sigma"][0])
    beliefs = fp.infer(world, world.log_likelihood(block["x_t"], 1), 1)
    return beliefs, np.append(np.mean(span), beliefs.mean[:-1])


def distance(guesses, truth):
    """Root mean square, over the trials that have both."""
    squares = np.ma.masked_invalid((guesses - truth) ** 2)
    return np.sqrt(squares.mean()) if squares.count() else np.nan


def draw(ax, block, prediction):
    trial = np.arange(1, len(prediction) + 1)
    ax.plot(trial, block["mu_t"], drawstyle="steps-mid", color="0.75", lw=3, label="helicopter")
    ax.plot(trial, block["x_t"], ".", color="0.3", markersize=2.5, label="bag")
    ax.plot(trial, block["b_t"], color="#D55E00", lw=1, label="participant")
    ax.plot(trial, prediction, color="#0072B2", lw=1, label="ideal observer")
    ax.set(xlabel="trial", ylabel=f"position (σ = {block['sigma'][0]:g})")
    ax.spines[["top", "right"]].set_visible(False)


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", help="the table of trials")
    parser.add_argument("--plot", default="helicopter.png", help="default helicopter.png")
    parser.add_argument("--hazard", type=float, default=0.1, help="per trial (default 0.1)")
    parser.add_argument("--span", type=float, nargs=2, default=(0, 300), help="default 0 300")
    options = parser.parse_args(argv)
    try:
        found = [(b, *observe(b, options.span, options.hazard)) for b in blocks(read(options.file))]
        figure = Figure(figsize=(9, 0.5 + 2.5 * len(found)), layout="constrained")
        print("Root mean square distance from the helicopter")
        print("sigma  trials  ideal, after the bag  ideal, before it  participant, before it")
        for ax, (block, beliefs, prediction) in zip(
            figure.subplots(len(found), squeeze=False)[:, 0], found, strict=True
        ):
            after, before, theirs = (
                distance(v, block["mu_t"]) for v in (beliefs.mean, prediction, block["b_t"])
            )
            sigma, size = block["sigma"][0], len(prediction)
            print(f"{sigma:5g}  {size:6d}  {after:20.4f}  {before:16.4f}  {theirs:22.4f}")
            draw(ax, block, prediction)
        figure.legend(handles=ax.lines, loc="outside upper center", ncols=4, frameon=False)
        figure.savefig(options.plot, dpi=150)
    except (OSError, ValueError, csv.Error) as error:
        sys.exit(f"{options.file}: {error}")


if __name__ == "__main__":
    main()
