// The plots along g_act, or along z_f where the cube has p_self or tau_f.

import { OKABE_ITO, TOOLTIP_COLUMNS, addTooltips, columns, describe, makeFigure, model, setTicks, showKey } from "./figures.js";
import { linearTicks, logarithmicTicks } from "./ticks.js";

const VIRIDIS = ["#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#e5e419"];
const MOST_CURVES = VIRIDIS.length;

const spread = (length, most) =>
  Array.from({ length: Math.min(length, most) }, (_, i) => (length > most ? Math.round((i * (length - 1)) / (most - 1)) : i));

// The stretches of consecutive columns for which `has` holds.
function stretches(length, has) {
  const found = [];
  for (let column = 0; column < length; column++) {
    if (!has(column)) continue;
    if (column === 0 || !has(column - 1)) found.push([]);
    found.at(-1).push(column);
  }
  return found;
}

export class Curves {
  constructor(target, key, view, label, quantity, { linear = false } = {}) {
    [this.key, this.linear] = [key, linear];
    const figure = makeFigure({ x_axis_label: view.along_title, y_axis_label: label });
    this.relabel = setTicks(figure, "x", (low, high) => (this.isLogarithmic ? logarithmicTicks : linearTicks)(low, high));
    if (!linear) setTicks(figure, "y", logarithmicTicks);
    const shapes = () => model("ColumnDataSource", { data: { xs: [], ys: [], colour: [] } });
    [this.bands, this.lines] = [shapes(), shapes()];
    this.points = model("ColumnDataSource", { data: { x: [], y: [], colour: [], size: [], marker: [] } });
    const [xs, ys, colour] = [{ field: "xs" }, { field: "ys" }, { field: "colour" }];
    figure.patches({ xs, ys, fill_color: colour, fill_alpha: 0.22, line_color: null, source: this.bands });
    figure.multi_line({ xs, ys, line_color: colour, line_width: 2, source: this.lines });
    const points = figure.scatter({
      x: { field: "x" }, y: { field: "y" }, size: { field: "size" }, marker: { field: "marker" }, color: colour, source: this.points,
    });
    addTooltips(figure, points, quantity, view.along);
    Bokeh.Plotting.show(figure, target);
  }

  update(view) {
    this.isLogarithmic = view.is_logarithmic;
    this.relabel();
    const places = view.is_logarithmic ? view.columns.map(Math.log10) : view.columns;
    // A logarithmic axis has no place for z_f = 0.
    const heights = (logs) => logs.map((log, c) => (log === null || !Number.isFinite(places[c]) ? null : this.linear ? 10 ** log : log));
    const rows = spread(view.rows.length, MOST_CURVES);
    // Models have no order for shades to show.
    const palette = rows.length <= OKABE_ITO.length || view.compare === "model" ? [...OKABE_ITO, "#8c564b", "#999999"] : VIRIDIS;
    const [bands, lines, points] = [[], [], []];
    const size = view.columns.length > 50 ? 3 : 6;
    const mark = (row, c) => (view.unreliable[row][c] ? { marker: "x", size: 10 } : { marker: "circle", size });
    // An infinite ratio is a triangle above all finite ones.
    const top = 1 + Math.max(0, ...rows.flatMap((row) => view.log10_estimate[row]));
    rows.forEach((row, i) => {
      const colour = palette[i];
      view.infinite?.[row].forEach((is, c) => {
        if (is) points.push({ x: places[c], y: top, colour, marker: "triangle", size: 10, ...describe(view, row, c), probability: "∞" });
      });
      const [value, lower, upper] = [view.log10_estimate[row], view.log10_lower[row], view.log10_upper[row]].map(heights);
      const along = (values, stretch) => stretch.map((column) => values[column]);
      for (const stretch of stretches(value.length, (column) => value[column] !== null)) {
        lines.push({ xs: along(places, stretch), ys: along(value, stretch), colour });
        points.push(...stretch.map((c) => ({ x: places[c], y: value[c], colour, ...mark(row, c), ...describe(view, row, c) })));
      }
      for (const stretch of stretches(value.length, (column) => lower[column] !== null)) {
        const back = stretch.toReversed();
        const ys = [...along(lower, stretch), ...along(upper, back)];
        bands.push({ xs: along(places, [...stretch, ...back]), ys, colour });
      }
    });
    this.bands.data = columns(["xs", "ys", "colour"], bands);
    this.lines.data = columns(["xs", "ys", "colour"], lines);
    this.points.data = columns(["x", "y", "colour", "size", "marker", ...TOOLTIP_COLUMNS], points);
    const used = new Set(points.map((point) => point.colour));
    const entries = rows.map((row, i) => [view.rows[row], palette[i]]).filter(([, colour]) => used.has(colour));
    if (points.some((point) => point.marker === "triangle")) entries.push(["▲ infinite: self cannot activate", "none"]);
    showKey(this.key, entries);
    this.key.dataset.points = points.length;
  }
}

// The classes' mean totals, stacked, so that the top is the mean stimulation of an activated T-cell.
export class Composition {
  constructor(target, key, view) {
    this.key = key;
    const figure = makeFigure({ x_axis_label: view.along_title, y_axis_label: "mean stimulation" });
    this.areas = model("ColumnDataSource", { data: { xs: [], ys: [], colour: [] } });
    const [xs, ys, colour] = [{ field: "xs" }, { field: "ys" }, { field: "colour" }];
    figure.patches({ xs, ys, fill_color: colour, fill_alpha: 0.7, line_color: colour, line_width: 2, source: this.areas });
    Bokeh.Plotting.show(figure, target);
  }

  update({ columns: places, composition }) {
    const means = Object.values(composition);
    const below = (k, column) => means.slice(0, k).reduce((sum, mean) => sum + mean[column], 0);
    const areas = stretches(places.length, (column) => means[0][column] !== null).flatMap((stretch) => {
      const back = stretch.toReversed();
      const xs = [...stretch, ...back].map((column) => places[column]);
      const ys = (k) => [...stretch.map((c) => below(k, c)), ...back.map((c) => below(k + 1, c))];
      return means.map((_, k) => ({ xs, ys: ys(k), colour: OKABE_ITO[k] }));
    });
    this.areas.data = columns(["xs", "ys", "colour"], areas);
    showKey(this.key, Object.keys(composition).map((name, k) => [name, OKABE_ITO[k]]));
  }
}
