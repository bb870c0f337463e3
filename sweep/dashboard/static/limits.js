// A dose, the detection limit or the potency, against a parameter, or against the models' labels.

import { OKABE_ITO, columns, makeFigure, model, setTicks, showKey } from "./figures.js";
import { count } from "./text.js";
import { linearTicks, logarithmicTicks } from "./ticks.js";

const POINT = ["x", "y", "low", "high", "colour", "marker", "size", "alpha", "label", "limit"];
const rounded = (number, digits) => String(Number(number.toPrecision(digits)));

export class Limits {
  constructor(target, key, quantity) {
    [this.key, this.quantity] = [key, quantity];
    this.scale = { names: [], span: null };
    const figure = makeFigure({ y_axis_label: "copies of the foreign antigen z_f" });
    this.axis = figure.below[0];
    this.relabel = setTicks(figure, "x", (low, high) => this.ticks(low, high));
    setTicks(figure, "y", logarithmicTicks);
    this.lines = model("ColumnDataSource", { data: { xs: [], ys: [], colour: [] } });
    const source = (this.points = model("ColumnDataSource", { data: columns(POINT, []) }));
    const [x, y, low, high, color, marker, size, alpha] = POINT.map((field) => ({ field }));
    figure.multi_line({ xs: { field: "xs" }, ys: { field: "ys" }, line_color: color, line_width: 2, source: this.lines });
    figure.segment({ x0: x, y0: low, x1: x, y1: high, line_color: color, line_alpha: alpha, source });
    const points = figure.scatter({ x, y, marker, size, color, alpha, source });
    const tooltips = [["at", "@label"], [quantity, "@limit"]];
    figure.add_tools(model("HoverTool", { tooltips, renderers: [points], visible: false }));
    Bokeh.Plotting.show(figure, target);
  }

  ticks(low, high) {
    const { names, span, is_logarithmic } = this.scale;
    const numbers = span ? (is_logarithmic ? logarithmicTicks : linearTicks)(low, high) : [];
    return [...numbers.filter(([place]) => !names.length || place <= span[1]), ...names];
  }

  update(limit) {
    this.scale = limit;
    this.axis.axis_label = limit.title;
    this.axis.major_label_orientation = limit.names.length > 6 ? 0.8 : 0;
    this.relabel();
    const look = limit.points.length > 50 ? { size: 5, alpha: 0.55 } : { size: 8, alpha: 1 };
    const series = limit.value.map((values, row) =>
      values.flatMap((value, i) => {
        if (!value || limit.places[i] === null) return [];
        const reach = limit.unreliable[row][i] ? 0 : (limit.reach[row][i] ?? 0);
        // An interval that reaches 0 is cut off at a tenth of the limit.
        const [y, low, high] = [value, Math.max(value - reach, value / 10), value + reach].map(Math.log10);
        return {
          x: limit.places[i], y, low, high, colour: OKABE_ITO[row], ...look,
          marker: limit.unreliable[row][i] ? "x" : "circle",
          label: [limit.series[row], limit.points[i]].filter(Boolean).join(", "),
          limit: `${rounded(value, 4)} ± ${rounded(reach, 2)}`,
        };
      }),
    );
    const lines = series.map((points, row) => ({ xs: points.map(({ x }) => x), ys: points.map(({ y }) => y), colour: OKABE_ITO[row] }));
    this.lines.data = columns(["xs", "ys", "colour"], limit.is_joined ? lines : []);
    this.points.data = columns(POINT, series.flat());
    const lacking = limit.value.flat().filter((value) => value === null).length;
    showKey(this.key, [
      ...limit.series.map((label, row) => [label, OKABE_ITO[row]]),
      ...(limit.of > limit.points.length ? [[`an even selection: ${count(limit.points.length)} of ${count(limit.of)}`, "none"]] : []),
      ...(lacking ? [[`${count(lacking)} without a ${this.quantity}: not computed, no answer, or outside the range of z_f`, "none"]] : []),
    ]);
    this.key.dataset.points = series.flat().length;
  }
}
