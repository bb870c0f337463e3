// The two Bokeh plots. They are made once and fed new data, which keeps the viewer's zoom.

import { count, element, percent, powerOfTen, probability, setChildren } from "./text.js";

const OKABE_ITO = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"];
const VIRIDIS = ["#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#e5e419"];
const MOST_CURVES = VIRIDIS.length;
const BLUES = ["#b5d6ec", "#86bbdf", "#579fd0", "#2f7fbe", "#145fa3", "#0a3d73"];
const STATUS_COLOURS = {
  pending: "#f0f0f0", failed: "#D55E00", "max samples": "#CC79A7", undefined: "#8d959e",
  "no answer": "#33393f", unreliable: "#E69F00", "no sampling error": "#9fdcc8",
};

const spread = (length, most) =>
  Array.from({ length: Math.min(length, most) }, (_, i) => (length > most ? Math.round((i * (length - 1)) / (most - 1)) : i));

const columns = (names, rows) => Object.fromEntries(names.map((name) => [name, rows.map((row) => row[name])]));

function makeFigure(options) {
  const figure = Bokeh.Plotting.figure({
    height: 380, sizing_mode: "stretch_width", tools: "pan,box_zoom,reset,save", toolbar_location: "above",
    outline_line_color: null, x_axis_label: "activation threshold g_act", ...options,
  });
  figure.toolbar.logo = null;
  for (const axis of [...figure.below, ...figure.left]) {
    axis.setv({
      axis_label_text_font_style: "normal", axis_label_text_color: "#5b6776", axis_line_color: "#c5cdd7",
      major_tick_line_color: "#c5cdd7", minor_tick_line_color: null, major_label_text_font_size: "12px",
    });
  }
  return figure;
}

// Bokeh's own way to format ticks evaluates source text, which the page's security policy forbids.
function labelTicks(axis, label) {
  axis.formatter = new Bokeh.BasicTickFormatter();
  axis.formatter.doFormat = (ticks) => ticks.map(label);
}

function addTooltips(figure, renderer) {
  const tooltips = [
    ["z_f", "@z_f"], ["g_act", "@g_act"], ["probability", "@probability"],
    ["relative error", "@error"], ["samples", "@samples"], ["status", "@status"],
  ];
  figure.add_tools(new Bokeh.HoverTool({ tooltips, renderers: [renderer], visible: false }));
}

const TOOLTIP_COLUMNS = ["z_f", "g_act", "probability", "error", "samples", "status"];

function describe(view, row, column) {
  const status = view.status_names[view.status[row][column]];
  const log10 = view.log10_estimate[row][column];
  return {
    z_f: view.z_f[row],
    g_act: String(view.g_act[column]),
    probability: log10 === null && ["done", "max samples"].includes(status) ? "0" : probability(log10),
    error: percent(view.relative_error[row][column]),
    samples: count(view.samples[row][column]),
    status: status === "done" && view.unreliable[row][column] ? "unreliable" : status,
  };
}

function showKey(node, entries) {
  setChildren(node, entries, ([label, colour]) => {
    const swatch = element("i");
    swatch.style.background = colour;
    return element("span", {}, swatch, label);
  });
}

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
  constructor(target, key) {
    this.key = key;
    const figure = makeFigure({ y_axis_label: "activation probability" });
    labelTicks(figure.left[0], powerOfTen);
    const shapes = () => new Bokeh.ColumnDataSource({ data: { xs: [], ys: [], colour: [] } });
    [this.bands, this.lines] = [shapes(), shapes()];
    this.points = new Bokeh.ColumnDataSource({ data: { x: [], y: [], colour: [], size: [] } });
    const [xs, ys, colour] = [{ field: "xs" }, { field: "ys" }, { field: "colour" }];
    figure.patches({ xs, ys, fill_color: colour, fill_alpha: 0.22, line_color: null, source: this.bands });
    figure.multi_line({ xs, ys, line_color: colour, line_width: 2, source: this.lines });
    const points = figure.scatter({
      x: { field: "x" }, y: { field: "y" }, size: { field: "size" }, color: colour, source: this.points,
    });
    addTooltips(figure, points);
    Bokeh.Plotting.show(figure, target);
  }

  update(view) {
    const rows = spread(view.z_f.length, MOST_CURVES);
    const palette = rows.length <= OKABE_ITO.length ? OKABE_ITO : VIRIDIS;
    const [bands, lines, points] = [[], [], []];
    const size = view.g_act.length > 50 ? 3 : 6;
    rows.forEach((row, i) => {
      const colour = palette[i];
      const [value, lower, upper] = [view.log10_estimate[row], view.log10_lower[row], view.log10_upper[row]];
      const along = (values, stretch) => stretch.map((column) => values[column]);
      for (const stretch of stretches(value.length, (column) => value[column] !== null)) {
        lines.push({ xs: along(view.g_act, stretch), ys: along(value, stretch), colour });
        points.push(...stretch.map((c) => ({ x: view.g_act[c], y: value[c], colour, size, ...describe(view, row, c) })));
      }
      for (const stretch of stretches(value.length, (column) => lower[column] !== null)) {
        const back = stretch.toReversed();
        const ys = [...along(lower, stretch), ...along(upper, back)];
        bands.push({ xs: along(view.g_act, [...stretch, ...back]), ys, colour });
      }
    });
    this.bands.data = columns(["xs", "ys", "colour"], bands);
    this.lines.data = columns(["xs", "ys", "colour"], lines);
    this.points.data = columns(["x", "y", "colour", "size", ...TOOLTIP_COLUMNS], points);
    showKey(this.key, rows.map((row, i) => [`z_f = ${view.z_f[row]}`, palette[i]]));
    this.key.dataset.points = points.length;
  }
}

// Round upper limits, evenly spaced by ratio, for as many shades as the errors need.
function errorSteps(errors) {
  if (!errors.length) return [];
  const [low, high] = [Math.min(...errors), Math.max(...errors)];
  const limits = BLUES.map((_, i) => low * (high / low) ** ((i + 1) / BLUES.length));
  const roundUp = (limit, unit = 10 ** (Math.floor(Math.log10(limit)) - 1)) => Number((Math.ceil(limit / unit + 1e-9) * unit).toPrecision(2));
  return [...new Set(limits.map((limit) => roundUp(limit)))].map((limit, i) => [limit, BLUES[i]]);
}

export class ErrorMap {
  constructor(target, key) {
    this.key = key;
    this.labels = { x: [], y: [] };
    const tight = () => new Bokeh.DataRange1d({ range_padding: 0 });
    const figure = makeFigure({ y_axis_label: "foreign copies z_f", x_range: tight(), y_range: tight() });
    // Cells sit at their positions, so that uneven and logarithmic axes fill the map too.
    for (const [axis, side] of [[figure.below[0], "x"], [figure.left[0], "y"]]) {
      axis.ticker = new Bokeh.AdaptiveTicker({ min_interval: 1, desired_num_ticks: 7 });
      labelTicks(axis, (position) => this.labels[side][position] ?? "");
    }
    for (const grid of figure.center) grid.visible = false;
    this.cells = new Bokeh.ColumnDataSource({ data: { x: [], y: [], colour: [] } });
    const cells = figure.rect({
      x: { field: "x" }, y: { field: "y" }, width: 1, height: 1, fill_color: { field: "colour" },
      line_color: "white", line_width: 0.5, line_alpha: 0.6, source: this.cells,
    });
    addTooltips(figure, cells);
    Bokeh.Plotting.show(figure, target);
  }

  update(view) {
    const short = (value) => String(Number(Number(value).toPrecision(5)));
    this.labels = { x: view.g_act.map(short), y: view.z_f.map(short) };
    const cells = view.z_f.flatMap((_, y) =>
      view.g_act.map((_, x) => {
        const cell = describe(view, y, x);
        const error = view.relative_error[y][x];
        const unsampled = cell.status === "done" && !(error && view.samples[y][x]);
        return { x, y, size: error, kind: unsampled ? "no sampling error" : cell.status, ...cell };
      }),
    );
    const steps = errorSteps(cells.filter((cell) => cell.kind === "done").map((cell) => cell.size));
    for (const cell of cells) {
      cell.colour = STATUS_COLOURS[cell.kind] ?? (steps.find(([limit]) => cell.size <= limit) ?? steps.at(-1))[1];
    }
    this.cells.data = columns(["x", "y", "colour", ...TOOLTIP_COLUMNS], cells);
    const kinds = new Set(cells.map((cell) => cell.kind));
    showKey(this.key, [
      ...steps.map(([limit, colour]) => [`≤ ${percent(limit)}`, colour]),
      ...Object.entries(STATUS_COLOURS).filter(([kind]) => kinds.has(kind)),
    ]);
  }
}
