// The map of each cell's error and status.

import { TOOLTIP_COLUMNS, addTooltips, columns, describe, makeFigure, model, setTicks, showKey } from "./figures.js";
import { percent } from "./text.js";
import { labelledTicks } from "./ticks.js";

const BLUES = ["#b5d6ec", "#86bbdf", "#579fd0", "#2f7fbe", "#145fa3", "#0a3d73"];
const STATUS_COLOURS = {
  pending: "#f0f0f0", failed: "#D55E00", "max samples": "#CC79A7", undefined: "#8d959e",
  "no answer": "#33393f", unreliable: "#E69F00", "no sampling error": "#9fdcc8",
};

// Round upper limits, evenly spaced by ratio, for as many shades as the errors need.
function errorSteps(errors) {
  if (!errors.length) return [];
  const [low, high] = [Math.min(...errors), Math.max(...errors)];
  const limits = BLUES.map((_, i) => low * (high / low) ** ((i + 1) / BLUES.length));
  const roundUp = (limit, unit = 10 ** (Math.floor(Math.log10(limit)) - 1)) => Number((Math.ceil(limit / unit + 1e-9) * unit).toPrecision(2));
  return [...new Set(limits.map((limit) => roundUp(limit)))].map((limit, i) => [limit, BLUES[i]]);
}

export class ErrorMap {
  constructor(target, key, view) {
    this.key = key;
    this.labels = { x: [], y: [] };
    const tight = () => model("DataRange1d", { range_padding: 0 });
    const figure = makeFigure({ x_axis_label: view.along_title, x_range: tight(), y_range: tight() });
    this.rowAxis = figure.left[0];
    // Cells sit at their positions, so that uneven and logarithmic axes fill the map too.
    this.relabel = ["x", "y"].map((side) => setTicks(figure, side, (...ends) => labelledTicks(this.labels[side], ...ends)));
    for (const grid of figure.center) grid.visible = false;
    this.cells = model("ColumnDataSource", { data: { x: [], y: [], colour: [] } });
    const cells = figure.rect({
      x: { field: "x" }, y: { field: "y" }, width: 1, height: 1, fill_color: { field: "colour" },
      line_color: "white", line_width: 0.5, line_alpha: 0.6, source: this.cells,
    });
    addTooltips(figure, cells, "probability", view.along);
    Bokeh.Plotting.show(figure, target);
  }

  update(view) {
    const short = (value) => (Number.isNaN(Number(value)) ? value.replace(/^inf$/, "∞") : String(Number(Number(value).toPrecision(5))));
    this.rowAxis.axis_label = view.compare === "z_f" ? "foreign copies z_f" : view.compare;
    this.labels = { x: view.columns.map(short), y: view.compare === "model" ? view.row_labels : view.row_labels.map(short) };
    this.relabel.forEach((update) => update());
    const cells = view.rows.flatMap((_, y) =>
      view.columns.map((_, x) => {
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
