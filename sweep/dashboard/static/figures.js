// What the Bokeh plots share. Each is made once and fed new data, which keeps the viewer's zoom.

import { count, element, percent, probability, setChildren } from "./text.js";

export const OKABE_ITO = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"];

export const columns = (names, rows) => Object.fromEntries(names.map((name) => [name, rows.map((row) => row[name])]));

// Bokeh 3 has constructors for its models, and Bokeh 4 has factories.
export const model = (name, properties = {}) => (Bokeh[name].create ? Bokeh[name].create(properties) : new Bokeh[name](properties));

export function makeFigure(options) {
  const figure = Bokeh.Plotting.figure({
    height: 380, sizing_mode: "stretch_width", tools: "pan,box_zoom,reset,save", toolbar_location: "above",
    outline_line_color: null, ...options,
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

// Bokeh's own way to choose and format ticks evaluates source text, which the page's security policy
// forbids. So they are fixed, and set anew with the range, or by the function that is returned.
export function setTicks(figure, side, choose) {
  const [axis, range] = side === "x" ? [figure.below[0], figure.x_range] : [figure.left[0], figure.y_range];
  const ticker = (axis.ticker = model("FixedTicker", { ticks: [] }));
  for (const grid of figure.center) if (grid.dimension === "xy".indexOf(side)) grid.ticker = ticker;
  // Not `major_label_overrides`, which lags behind the ticks, and shows bare positions meanwhile.
  let labels = new Map();
  axis.formatter = model("BasicTickFormatter");
  if (!axis.formatter.doFormat) throw new Error("its ticks cannot be labelled");
  axis.formatter.doFormat = (ticks) => ticks.map((position) => labels.get(position) ?? "");
  const update = () => {
    labels = new Map(range.start < range.end ? choose(range.start, range.end) : []);
    ticker.ticks = [...labels.keys()];
  };
  range.change.connect(update);
  return update;
}

export function addTooltips(figure, renderer, quantity, along) {
  const tooltips = [
    ["curve", "@curve"], [along, "@column"], [quantity, "@probability"],
    ["relative error", "@error"], ["samples", "@samples"], ["status", "@status"],
  ];
  figure.add_tools(model("HoverTool", { tooltips, renderers: [renderer], visible: false }));
}

export const TOOLTIP_COLUMNS = ["curve", "column", "probability", "error", "samples", "status"];

export function describe(view, row, column) {
  const status = view.status_names[view.status[row][column]];
  const log10 = view.log10_estimate[row][column];
  return {
    curve: view.rows[row],
    column: String(view.columns[column]),
    probability: log10 === null && ["done", "max samples"].includes(status) ? "0" : probability(log10),
    error: percent(view.relative_error[row][column]),
    samples: count(view.samples[row][column]),
    status: status === "done" && view.unreliable[row][column] ? "unreliable" : status,
  };
}

export function showKey(node, entries) {
  setChildren(node, entries, ([label, colour]) => {
    const swatch = element("i");
    swatch.style.background = colour;
    return element("span", {}, swatch, label);
  });
}
