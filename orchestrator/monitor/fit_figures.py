"""The figures that say whether the solver fits the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ..arrays import Array
from ..store.fit import Fit, Sensor
from .sensors import Scored, scored
from .sheet import DARK, FEW, LIGHT, MAX_PANELS, MAX_POINTS, Sheet, evenly, shortened

_MOST_BARS = 16  # single numbers that are named, the worst first
_DECADES = 1e3  # largest over smallest single number: beyond this, the axes are logarithmic on both sides of zero

# An observation's name, its axis, its data with their times, and a run's output so far with its times.
SoFar = tuple[str, str, Array | None, Array, Array | None, Array]


def predictions(sheet: Sheet, fit: Fit) -> None:
    latest = "from the stored runs" if fit.is_from_stored_runs else f"iteration {fit.iteration}"
    colours = sheet.colours
    for each, axes, x, kept in _series_panels(sheet, fit):
        sensor, few = each.sensor, len(kept) <= FEW
        bars, label = (2 * sensor.std[kept], "data ± 2 std") if few else (None, "data")
        axes.errorbar(x, sensor.values[kept], bars, fmt="o", markersize=2.5, lw=0.7, color=colours.muted, label=label)
        is_apart = few and sensor.time is None
        apart: dict[str, Any] = {"linestyle": "none", "markersize": 5} if is_apart else {}
        if sensor.first is not None:
            style: dict[str, Any] = {"linestyle": "--", "linewidth": 1.1, "marker": "+" * is_apart} | apart
            axes.plot(x, sensor.first[kept], color=colours.second, label="iteration 1", **style)
        axes.plot(x, sensor.predicted[kept], color=colours.main, label=latest, marker="x" * is_apart, zorder=3, **apart)
        if outliers := (sensor.noise or {}).get("outliers", [])[:FEW]:
            places, values = _coordinate(sensor)[outliers], sensor.values[outliers]
            axes.plot(places, values, "o", fillstyle="none", color=colours.second, label="outlier")
    sheet.legend()


def residuals(sheet: Sheet, fit: Fit) -> None:
    for each, axes, x, kept in _series_panels(sheet, fit):
        axes.axhspan(-2, 2, color=sheet.colours.muted, alpha=0.15, linewidth=0, label="± 2 std of the noise")
        colour = sheet.colours.second if each.is_marked else sheet.colours.main
        axes.plot(x, each.misses[kept], "o", markersize=2.5, color=colour)
        sheet.label(axes, y="data \N{MINUS SIGN} fit, in stds")
    sheet.legend()


def numbers(sheet: Sheet, fit: Fit) -> None:
    """All sensors that have one number: measured against fitted, and beside that the worst misses."""
    singles = [each for each in scored(fit) if each.is_single]
    sheet.resize(3.4)
    grid = sheet.figure.add_gridspec(1, 2)
    against, bars = sheet.axes(grid[0]), sheet.axes(grid[1])
    _measured_against_fitted(sheet, against, singles[:MAX_POINTS])
    _worst_misses(sheet, bars, singles)
    sheet.legend(against)


def draw_so_far(outputs: Sequence[SoFar], dark: bool) -> Figure:
    """One run's output against the data. It may still be running."""
    sheet = Sheet(DARK if dark else LIGHT)
    panels = sheet.panels(len(outputs), "sensors")
    for (name, axis, data_time, data, time, values), axes in zip(outputs, panels, strict=False):
        for x, y, style in (
            (data_time, data, {"linestyle": "none", "marker": "o", "color": sheet.colours.muted, "label": "data"}),
            (time, values, {"marker": "x" * (len(values) <= FEW), "color": sheet.colours.main, "label": "this run"}),
        ):
            kept = evenly(len(y), MAX_POINTS // len(panels))
            axes.plot(kept + 1 if x is None else x[kept], y[kept], markersize=3, **style)  # type: ignore[arg-type]
        sheet.label(axes, x="datum" if time is None else axis, title=name)
    sheet.legend()
    return sheet.finish()


def _measured_against_fitted(sheet: Sheet, axes: Axes, singles: list[Scored]) -> None:
    sensors, colours = [each.sensor for each in singles], sheet.colours
    measured, fitted, std = np.array([[s.values[0], s.predicted[0], s.std[0]] for s in sensors]).T
    ends = [min(measured.min(), fitted.min()), max(measured.max(), fitted.max())]
    axes.plot(ends, ends, color=colours.muted, linewidth=0.7, label="perfect fit")
    is_marked = np.array([each.is_marked for each in singles])
    for own, colour, label in ((~is_marked, colours.main, "± 2 std"), (is_marked, colours.second, "worst")):
        if own.any():
            axes.errorbar(fitted[own], measured[own], 2 * std[own], fmt="o", ms=3.5, lw=0.7, color=colour, label=label)
    sizes = np.abs(measured[measured != 0])
    if len(sizes) and sizes.max() > _DECADES * sizes.min():
        axes.set_xscale("symlog", linthresh=sizes.min())
        axes.set_yscale("symlog", linthresh=sizes.min())
        if ends[0] < 0 < ends[1]:  # the usual ticks would crowd around zero
            decade = 10 ** np.floor(np.log10(sizes.max()))
            ticks = [tick for tick in (-decade, 0, decade) if ends[0] <= tick <= ends[1]]
            axes.set(xticks=ticks, yticks=ticks)
    sheet.label(axes, x="fitted", y="measured")


def _worst_misses(sheet: Sheet, axes: Axes, singles: list[Scored]) -> None:
    worst, colours = sorted(singles, key=lambda each: -each.rms)[:_MOST_BARS], sheet.colours
    axes.axvspan(-2, 2, color=colours.muted, alpha=0.15, linewidth=0)
    hues = [colours.second if each.is_marked else colours.main for each in worst]
    axes.barh(range(len(worst)), [each.misses[0] for each in worst], 0.6, color=hues)
    axes.set_yticks(range(len(worst)), [shortened(each.sensor.name) for each in worst], parse_math=False)
    axes.invert_yaxis()
    sheet.label(axes, x="measured \N{MINUS SIGN} fitted, in stds")
    if len(worst) < len(singles):
        sheet.notes.append(f"The worst {len(worst)} of {len(singles):,} are named.")


def _series_panels(sheet: Sheet, fit: Fit) -> list[tuple[Scored, Axes, Array, NDArray[np.intp]]]:
    """A labelled panel for each series, with the coordinate and the places of the data to draw."""
    series = [each for each in scored(fit) if not each.is_single]
    if len(series) > MAX_PANELS:
        series.sort(key=lambda each: -each.rms)
    panels, found = sheet.panels(len(series), "sensors", "worst"), []
    for each, axes in zip(series, panels, strict=False):
        sensor, x = each.sensor, _coordinate(each.sensor)
        kept = np.argsort(x)[sheet.thin(len(x), MAX_POINTS // len(panels))]
        if sensor.time is None:
            sheet.whole_numbers(axes, x)
        sheet.label(axes, x="datum" if sensor.time is None else sensor.axis, title=sensor.name)
        if each.is_marked:
            axes.set_title(f"▲ {axes.get_title()}", color=sheet.colours.second, fontsize=9, parse_math=False)
        found.append((each, axes, x[kept], kept))
    return found


def _coordinate(sensor: Sensor) -> Array:
    return np.arange(1.0, len(sensor.values) + 1) if sensor.time is None else sensor.time
