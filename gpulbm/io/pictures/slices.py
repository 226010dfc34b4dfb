"""One plane, or line, of the stored snapshots, drawn with what stands in it."""

from typing import Any

import numpy as np

from gpulbm.errors import InputError
from gpulbm.io.results.series import Series
from gpulbm.model import checks
from gpulbm.model.grid import AXES

MOST_PIXELS = 1200
MARKS = {
    "sources": {"marker": "*", "s": 130, "color": "gold"},
    "probes": {"marker": "o", "s": 28, "color": "white"},
}


def labelled(quantity: str, unit: str) -> str:
    return quantity if unit == "1" else f"{quantity} ({unit})"


class Slice:
    """In 3D it is normal to z and goes through the first source, unless told otherwise."""

    def __init__(
        self, series: Series, summary: dict[str, Any], axis: str | None, position: float | None
    ) -> None:
        if not len(series.times):
            raise InputError("The run has no snapshot yet. Resume it first.")
        self.series, self.units, physics = series, summary["units"], summary["physics"]
        self.points = {
            "sources": [("", s["position"]) for s in physics.get("sources", [])],
            "probes": physics["probes"],
        }
        self.shown = [a for a, size in enumerate(series.shape) if size > 1]
        self.region = [slice(None, None, -(-size // MOST_PIXELS)) for size in series.shape]
        if len(self.shown) == 3:
            self._cut(self.shown.pop(AXES.index(checks.choice("axis", axis or "z", AXES))), position)
        elif axis is not None or position is not None:
            raise InputError("These snapshots are flat already. Leave out the axis and the position.")
        self.centers = [line[part] for line, part in zip(series.centers, self.region, strict=True)]
        halves = series.spacing / 2
        self.extent = [
            series.centers[a][end] + side * halves[a] for a in self.shown for end, side in ((0, -1), (-1, 1))
        ]
        sides = np.diff(self.extent)[::2]
        self.aspect = float(np.clip(sides[1] / sides[0], 0.2, 1.6)) if len(sides) > 1 else 0.5
        self.solid, self.wall = (self.values(name, 0) > 0 for name in ("solid", "wall"))

    def _cut(self, normal: int, position: float | None) -> None:
        line, spacing = self.series.centers[normal], self.series.spacing[normal]
        if position is None:
            position = next((at[normal] for _, at in self.points["sources"]), line.mean())
        elif not line[0] - spacing <= checks.finite("position", position) <= line[-1] + spacing:
            raise InputError(
                f"The snapshots span {line[0]:g} to {line[-1]:g} in {AXES[normal]}, not {position:g}."
            )
        plane = int(np.abs(line - position).argmin())
        self.region[normal] = slice(plane, plane + 1)

    def values(self, name: str, index: int) -> np.ndarray:
        """Of the velocity, its magnitude."""
        values = self.series.read(name, index, self.region).astype(float)
        return np.squeeze(np.linalg.norm(values, axis=-1) if name == "velocity" else values)

    def limit(self, name: str, index: int) -> float:
        """For the colours. The few cells at a source would leave all others pale."""
        sizes = np.abs(self.values(name, index))
        return float(max(np.quantile(sizes, 0.998 if len(self.shown) > 1 else 1), sizes.max() / 20))

    def title(self, name: str) -> str:
        planes = [f"{AXES[a]} = {line[0]:.4g}" for a, line in enumerate(self.centers) if a not in self.shown]
        what = labelled("Speed" if name == "velocity" else name.capitalize(), self.units[name])
        return what + f" at {', '.join(planes)}" * bool(planes)

    def draw(self, axes: Any, name: str, index: int, limit: float) -> None:
        values, time, limit = self.values(name, index), self.series.times[index], limit or 1
        labels = [labelled(AXES[a], self.units["length"]) for a in self.shown]
        axes.set(
            title=f"t = {1e3 * time:.4g} ms" if self.units["time"] == "s" else f"t = {time:.4g}",
            xlabel=labels[0],
        )
        if len(self.shown) == 1:
            axes.plot(self.centers[self.shown[0]], values)
            axes.fill_between(
                self.centers[self.shown[0]], -1.1 * limit, 1.1 * limit, self.solid | self.wall, color="0.6"
            )
            axes.set_ylim(-1.1 * limit, 1.1 * limit)
        else:
            where = {"origin": "lower", "extent": self.extent}
            colours, lowest = ("magma_r", 0) if name == "velocity" else ("RdBu_r", -limit)
            image = axes.imshow(values.T, colours, vmin=lowest, vmax=limit, **where)
            # A wall thinner than a cell has no solid cell, so the cells beside a wall are shaded too.
            shade = np.full((*values.T.shape, 4), 0.25)
            shade[..., 3] = np.where(self.solid, 1, 0.6 * self.wall).T
            axes.imshow(shade, **where)
            axes.set(ylabel=labels[1], ylim=self.extent[2:])
            axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.03, 1)))
        axes.set_xlim(self.extent[:2])
        for kind, points in self.points.items():
            for label, position in points:
                at = [*(position[a] for a in self.shown), 0][:2]
                axes.scatter(*at, edgecolors="black", linewidths=0.7, zorder=3, **MARKS[kind])
                axes.annotate(
                    label[:20], at, (4, 4), textcoords="offset points", fontsize=8, parse_math=False
                )
