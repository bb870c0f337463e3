// What the Bokeh plots share. Each is made once and fed new data, which keeps the viewer's zoom.

import { count, element, percent, probability, setChildren } from "./text.js";

export const columns = (names, rows) => Object.fromEntries(names.map((name) => [name, rows.map((row) => row[name])]));

export function makeFigure(options) {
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
export function labelTicks(axis, label) {
  axis.formatter = new Bokeh.BasicTickFormatter();
  axis.formatter.doFormat = (ticks) => ticks.map(label);
}

export function addTooltips(figure, renderer, quantity) {
  const tooltips = [
    ["curve", "@curve"], ["g_act", "@g_act"], [quantity, "@probability"],
    ["relative error", "@error"], ["samples", "@samples"], ["status", "@status"],
  ];
  figure.add_tools(new Bokeh.HoverTool({ tooltips, renderers: [renderer], visible: false }));
}

export const TOOLTIP_COLUMNS = ["curve", "g_act", "probability", "error", "samples", "status"];

export function describe(view, row, column) {
  const status = view.status_names[view.status[row][column]];
  const log10 = view.log10_estimate[row][column];
  return {
    curve: view.rows[row],
    g_act: String(view.g_act[column]),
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
