// The list of sweeps, or with ?name= one sweep. The address also holds the viewer's selection.

import { Composition, Curves } from "./curves.js";
import { Limits } from "./limits.js";
import { ErrorMap } from "./map.js";
import { NONE, amount, count, duration, element, percent, rate, setChildren, setText } from "./text.js";

const POLL_MILLISECONDS = 1000;
const PLOTS = {
  curves: (...given) => new Curves(...given, "activation probability", "probability"),
  discrimination: (...given) => new Curves(...given, "P(z_f) / P(0)", "ratio"),
  composition: (...given) => new Composition(...given),
  response: (...given) => new Curves(...given, "activation probability", "probability", { linear: true }),
  limit: (target, key) => new Limits(target, key, "detection limit"),
  potency: (target, key) => new Limits(target, key, "potency"),
  map: (...given) => new ErrorMap(...given),
};

const query = new URLSearchParams(location.search);
const byId = (id) => document.getElementById(id);
const cell = (text, className = "") => element("td", { className }, text);
const cellCounts = (job) => `${count(job.done)} / ${count(job.total)}`;
const isActive = (job) => ["running", "waiting"].includes(job.state);
const workerCount = (job) => (isActive(job) ? count(job.workers) : NONE);

function showState(node, state) {
  setText(node, state);
  node.dataset.state = state;
}

function showList(jobs) {
  byId("list").hidden = false;
  byId("no-sweeps").hidden = jobs.length > 0;
  setChildren(byId("rows"), jobs.map((job) => job.name), (name) => {
    const link = element("a", { href: `sweeps?${new URLSearchParams({ name })}` }, name);
    const numbers = [1, 2, 3, 4].map(() => cell("", "number"));
    const title = element("td", {}, link, element("div", { className: "muted" }));
    return element("tr", {}, title, cell(element("span", { className: "state" })), cell(element("progress")), ...numbers);
  });
  jobs.forEach((job, i) => {
    const row = byId("rows").children[i];
    showState(row.querySelector(".state"), job.state);
    setText(row.querySelector(".muted"), job.message);
    row.querySelector("progress").value = job.fraction;
    const texts = [cellCounts(job), rate(job.cells_per_second, " cells"), duration(job.seconds_left), workerCount(job)];
    row.querySelectorAll(".number").forEach((node, k) => setText(node, texts[k]));
  });
}

function showProgress(job, notes) {
  document.title = `${job.name} · tcellsweep`;
  setText(byId("name"), job.name);
  showState(byId("state"), job.state);
  setText(byId("cells"), cellCounts(job));
  setText(byId("throughput"), rate(job.cells_per_second, " cells"));
  setText(byId("sampling"), rate(job.samples_per_second, ""));
  setText(byId("time-left"), duration(job.seconds_left));
  setText(byId("workers"), workerCount(job));
  byId("bar").value = job.fraction;
  byId("download").href = `sweeps/table.csv?${new URLSearchParams({ name: job.name })}`;
  setChildren(byId("notes"), [job.message, ...notes.filter((note) => !job.message.includes(note))].filter(Boolean), (note) => element("li", {}, note));
}

function showTotals(job, { samples, seconds, is_timed }) {
  const finished = !isActive(job);
  document.querySelectorAll(".while-running").forEach((node) => (node.hidden = finished));
  document.querySelectorAll(".when-finished").forEach((node) => (node.hidden = !finished));
  setText(byId("samples"), samples ? amount(samples) : "none");
  setText(byId("duration"), seconds === null ? "not recorded" : `${is_timed ? "" : "over "}${duration(seconds)}`);
}

function showSelectors(node, selectors) {
  setChildren(node, selectors.map(({ value, ...rest }) => rest), ({ name, options, texts = options }) => {
    const choices = options.map((value, k) => element("option", { value }, texts[k]));
    const select = element("select", { name }, ...choices);
    select.onchange = () => {
      query.set(name, select.value);
      history.replaceState(null, "", `?${query}`);
      refresh();
    };
    return element("label", {}, name, select);
  });
  node.querySelectorAll("select").forEach((select, i) => {
    if (select.value !== selectors[i].value) select.value = selectors[i].value;
  });
}

function showSurvival(bars) {
  byId("survival-card").hidden = !bars;
  setChildren(byId("survival"), bars ?? [], ({ label, share, error }) => {
    const figure = share === null ? NONE : `${Number((100 * share).toPrecision(4))}%${error > 1e-6 ? ` ± ${percent(error)}` : ""}`;
    return element("tr", {}, cell(label), cell(element("progress", { value: share ?? 0 })), cell(figure, "number"));
  });
}

// A plot is made when it first has data, since Bokeh cannot measure a hidden element.
function showPlots(view) {
  const data = {
    curves: view,
    map: view,
    discrimination: view.discrimination && { ...view, ...view.discrimination },
    composition: view.composition && view,
    response: view.has_doses && view,
    limit: view.limit,
    potency: view.potency,
  };
  for (const [id, shown] of Object.entries(data)) {
    byId(id).parentElement.hidden = !shown;
    if (shown) (plots[id] ??= PLOTS[id](byId(id), byId(id).nextElementSibling, view)).update(shown);
  }
}

const plots = {};
let drawn = "";
let along = null;

function showSweep({ progress, code, notes, failures, totals, ...view }) {
  byId("sweep").hidden = false;
  showProgress(progress, notes);
  showTotals(progress, totals);
  const comparison = { name: "compare", value: view.compare, options: view.comparable };
  showSelectors(byId("selectors"), [comparison, ...view.selectors].filter(({ options }) => options.length > 1));
  showSelectors(byId("composition-at"), view.composition && view.rows.length > 1 ? [view.composition_at] : []);
  showSelectors(byId("limit-against"), view.limit ? [view.limit.against] : []);
  setText(byId("limit-ratio"), String(view.limit?.ratio ?? ""));
  showSelectors(byId("potency-against"), view.potency ? [view.potency.against] : []);
  setText(byId("potency-response"), String(view.potency?.response ?? ""));
  showSurvival(view.survival);
  setText(byId("fixed"), `${view.fixed}, seed = ${view.seed}`);
  setText(byId("code"), code);
  byId("thinned").hidden = !view.thinned;
  byId("failure-card").hidden = failures.length === 0;
  setChildren(byId("failures"), failures, ({ message, cells, first }) =>
    element("tr", {}, cell(message), cell(count(cells), "number"), cell(first)),
  );
  // A cube that grows may come to be drawn along another axis, which the plots have in their titles.
  if ((along ??= view.along) !== view.along) return location.reload();
  if (drawn !== (drawn = JSON.stringify(view))) showPlots({ ...view, columns: view[view.along] });
}

let timer = null;
let latest = 0;

async function refresh() {
  clearTimeout(timer);
  const turn = ++latest;
  const [address, show] = query.has("name") ? [`sweeps/slice.json?${query}`, showSweep] : ["sweeps/list.json", showList];
  let [data, problem] = [null, ""];
  try {
    const response = await fetch(address);
    if (response.ok) data = await response.json();
    else problem = await response.text();
  } catch {
    problem = "The scheduler does not answer. A local run closes its dashboard when it ends.";
  }
  if (turn !== latest) return; // The selection changed meanwhile.
  timer = setTimeout(refresh, problem ? 3 * POLL_MILLISECONDS : POLL_MILLISECONDS);
  setText(byId("problem"), problem);
  byId("problem").hidden = !problem;
  if (data) show(data);
}

// Bokeh draws later than it is asked to, so its errors may come from anywhere.
function cannotDraw(cause) {
  const detail = window.Bokeh?.Plotting ? `Bokeh ${Bokeh.version}: ${cause?.message ?? cause}` : "Bokeh's scripts did not load";
  if (byId("cannot-draw").hidden) setText(byId("cause"), detail);
  byId("cannot-draw").hidden = false;
  byId("plots").hidden = true; // Or they would go on showing old values.
}

addEventListener("error", (event) => event.error && cannotDraw(event.error));
addEventListener("unhandledrejection", (event) => cannotDraw(event.reason));
byId("unstarted").remove();
window.Bokeh?.set_log_level?.("warn");
refresh();
