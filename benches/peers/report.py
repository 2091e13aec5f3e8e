"""A comparison's results, as a Markdown table and as a plot."""

from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "stageqp", "font.size": 9})
PEER_STYLES = list(zip(["#d55e00", "#009e73", "#cc79a7", "#e69f00", "#777777", "#000000"], "s^Dv<>", strict=True))
OWN_STYLES = [("#0072b2", "o"), ("#56b4e9", "P"), ("#332288", "*")]


@dataclass
class Table:
    """Less is better. A solver that failed has an infinite figure, and one that was not run has none."""

    title: str
    unit: str
    rows: dict[str, dict[str, float]] = field(default_factory=dict)

    def solvers(self) -> tuple[list[str], list[str]]:
        """Ours, and then the peers."""
        names = list(dict.fromkeys(name for row in self.rows.values() for name in row))
        ours = [name for name in names if name.startswith("StageQP")]
        return ours, [name for name in names if name not in ours]

    def markdown(self) -> str:
        ours, peers = self.solvers()
        lines = [["case", *ours, *peers, f"best peer / {ours[0]}"], ["---"] + ["--:"] * (len(ours + peers) + 1)]
        for case, row in self.rows.items():
            ratio = min(row[name] for name in peers if name in row) / row[ours[0]]
            lines.append([case, *(cell(row.get(name)) for name in ours + peers), f"{ratio:.2f}"])
        return f"{self.title} ({self.unit})\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)

    def plot(self, path: Path) -> None:
        ours, peers = self.solvers()
        figure, axes = plt.subplots(figsize=(8, 1.5 + 0.28 * len(self.rows)), layout="constrained")
        for name, (colour, marker) in [*zip(ours, OWN_STYLES, strict=False), *zip(peers, PEER_STYLES, strict=False)]:
            relative = [row.get(name, float("nan")) / row[ours[0]] for row in self.rows.values()]
            axes.plot(relative, list(self.rows), marker, color=colour, label=name)
        axes.axvline(1, color=OWN_STYLES[0][0], linewidth=0.8)
        axes.set(xscale="log", xlabel=f"relative to {ours[0]}; less is better", title=self.title)
        axes.xaxis.set_major_locator(plt.LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}×")
        axes.xaxis.set_minor_formatter(plt.NullFormatter())
        axes.invert_yaxis()
        save(figure, axes, path)


def save(figure: Any, axes: Any, path: Path) -> None:
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def cell(figure: float | None) -> str:
    if figure is None:
        return "–"
    return "failed" if not isfinite(figure) else f"{figure:.0f}" if figure >= 100 else f"{figure:#.3g}"
