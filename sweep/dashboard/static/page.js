// The list of sweeps, or with ?name= one sweep. The address also holds the viewer's selection.

import { Curves, ErrorMap } from "./plots.js";
import { NONE, count, duration, element, rate, setChildren, setText } from "./text.js";

const POLL_MILLISECONDS = 1000;

const query = new URLSearchParams(location.search);
const byId = (id) => document.getElementById(id);
const cell = (text, className = "") => element("td", { className }, text);
const cellCounts = (job) => `${count(job.done)} / ${count(job.total)}`;
const workerCount = (job) => (["running", "waiting"].includes(job.state) ? count(job.workers) : NONE);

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
  setChildren(byId("notes"), [job.message, ...notes].filter(Boolean), (note) => element("li", {}, note));
}

function showSelectors(selectors) {
  const choices = selectors.map(({ name, options }) => ({ name, options }));
  setChildren(byId("selectors"), choices, ({ name, options }, i) => {
    const select = element("select", { name }, ...options.map((value) => element("option", { value }, value)));
    select.value = selectors[i].value;
    select.onchange = () => {
      query.set(name, select.value);
      history.replaceState(null, "", `?${query}`);
      refresh();
    };
    return element("label", {}, name, select);
  });
}

let plots = null;
let drawn = "";

function showSweep({ progress, code, notes, failures, ...view }) {
  byId("sweep").hidden = false;
  showProgress(progress, notes);
  showSelectors(view.selectors);
  setText(byId("fixed"), `${view.fixed}, seed = ${view.seed}`);
  setText(byId("code"), code);
  byId("thinned").hidden = !view.thinned;
  byId("failure-card").hidden = failures.length === 0;
  setChildren(byId("failures"), failures, ({ message, cells, first }) =>
    element("tr", {}, cell(message), cell(count(cells), "number"), cell(first)),
  );
  plots ??= [new Curves(byId("curves"), byId("curve-key")), new ErrorMap(byId("map"), byId("map-key"))];
  if (drawn !== (drawn = JSON.stringify(view))) plots.forEach((plot) => plot.update(view));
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

Bokeh.set_log_level("warn");
refresh();
