"""The paper's tables, for the report and as Markdown and LaTeX."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from spstay.benchmark.summary import grid


class Metric(NamedTuple):
    column: str
    title: str
    scale: float = 1
    digits: int = 3
    lower_is_better: bool = False


METRICS = (
    Metric("f1", "F1"),
    Metric("precision", "Precision"),
    Metric("recall", "Recall"),
    Metric("temporal_iou", "Temporal IoU"),
    Metric("spatial_distance_deg", "Spatial distance (millionths of a degree)", 1e6, 0, True),
)
_COLUMNS = "Columns are noise in metres / dropout level. The best of each is bold."
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
}


def shown(results: pd.DataFrame, metric: Metric, prefix: str = "") -> pd.DataFrame:
    return (grid(results, prefix + metric.column) * metric.scale).round(metric.digits)


def is_best(values: pd.DataFrame, metric: Metric) -> pd.DataFrame:
    return values == (values.min() if metric.lower_is_better else values.max())


def text(value: float, metric: Metric) -> str:
    return "-" if pd.isna(value) else f"{value:.{metric.digits}f}"


def _rows(results: pd.DataFrame, metric: Metric, bold: str) -> Iterator[tuple[str, list[str]]]:
    values = shown(results, metric)
    best = is_best(values, metric)
    yield "", list(values.columns)
    for name, row in values.iterrows():
        yield str(name), [(bold if best.at[name, at] else "%s") % text(value, metric) for at, value in row.items()]


def markdown(results: pd.DataFrame) -> str:
    sections = [_COLUMNS]
    for metric in METRICS:
        lines = [
            [re.sub(r"([\\`*|<>\[\]&])", r"\\\1", name), *cells] for name, cells in _rows(results, metric, "**%s**")
        ]
        lines.insert(1, ["---"] * len(lines[0]))
        sections += [f"## {metric.title}", "\n".join(f"| {' | '.join(line)} |" for line in lines)]
    return "\n\n".join(sections) + "\n"


def latex(results: pd.DataFrame) -> str:
    lines = ["% Needs the packages booktabs and graphicx."]
    for metric in METRICS:
        rows = [
            " & ".join([re.sub(r"[\\~^<>&%$#_{}]", lambda m: _LATEX.get(m[0], "\\" + m[0]), name), *cells]) + r" \\"
            for name, cells in _rows(results, metric, r"\textbf{%s}")
        ]
        lines += [r"\begin{table*}", rf"\caption{{{metric.title}. {_COLUMNS}}}", r"\resizebox{\textwidth}{!}{%"]
        lines += [rf"\begin{{tabular}}{{l{'r' * rows[0].count('&')}}}", r"\toprule", rows[0], r"\midrule", *rows[1:]]
        lines += [r"\bottomrule", r"\end{tabular}}", r"\end{table*}", ""]
    return "\n".join(lines)
