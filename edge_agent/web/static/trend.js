// Temperatures, measured against modelled, over load. The time axis is the agent's, not the browser's.

import { gridLines, line, linear, ticks, timeTicks } from "./chart.js";
import { html, svg } from "./dom.js";
import { NONE, duration, fixed, moment } from "./format.js";
import { choices, noHistory, panel, widthOf } from "./parts.js";

const SPANS = [
  ["1h", "1 h"],
  ["6h", "6 h"],
  ["24h", "24 h"],
  ["7d", "7 d"],
  ["30d", "30 d"],
  ["1y", "1 y"],
  ["all", "All"],
];
const LINES = [
  { key: "hot_spot_measured_c", name: "Hot spot", look: "hot" },
  { key: "hot_spot_estimate_c", name: "Hot spot, estimate", look: "hot faint" },
  { key: "hot_spot_model_c", name: "Hot spot, model", look: "hot model" },
  { key: "top_oil_measured_c", name: "Top oil", look: "oil" },
  { key: "top_oil_model_c", name: "Top oil, model", look: "oil model" },
  { key: "ambient_c", name: "Ambient", look: "air" },
  { key: "hot_spot_max_c", name: "Hot spot, peak", look: "hot peak" },
  { key: "load_pu", name: "Load", look: "load", load: true },
  { key: "load_max_pu", name: "Load, peak", look: "load peak", load: true },
];
const NAMED = {
  Ambient: ["ambient_c"],
  "Top oil": ["top_oil_measured_c", "top_oil_model_c"],
  "Hot spot": ["hot_spot_measured_c", "hot_spot_c"],
};
const [LEFT, RIGHT] = [30, 50];
const [TOP, TEMPERATURE_BOTTOM, LOAD_TOP, BOTTOM] = [22, 250, 284, 362];
const PEAKS_FROM_STEP_S = 86400;

export function trend(unit, data, view) {
  const body = data?.time_s?.length
    ? plot(unit, data, view)
    : noHistory(data, "Nothing is recorded for this span yet.");
  return panel(
    "trend",
    "Trends",
    choices("Time span", "span", SPANS, view.span),
    html("div", { id: "trend-room" }, body),
  );
}

// The cursor is a time, so that it stays on its point while the trend moves on.
export function cursorAt(data, offsetX) {
  return linear(LEFT, widthOf("trend-room", 600) - RIGHT, data.start_s, data.end_s)(offsetX);
}

export function cursorAfterKey(data, cursorS, key) {
  const last = data.time_s.length - 1;
  const moves = { ArrowLeft: -1, ArrowRight: 1, PageUp: -20, PageDown: 20, Home: -last, End: last };
  if (!(key in moves)) return undefined;
  return data.time_s[Math.min(last, Math.max(0, nearest(data, cursorS) + moves[key]))];
}

function nearest({ time_s: times }, cursorS) {
  if (cursorS === null) return times.length - 1;
  return times.reduce(
    (best, time, index) => (Math.abs(time - cursorS) < Math.abs(times[best] - cursorS) ? index : best),
    0,
  );
}

function drawnLines({ series, step_s: stepS }) {
  // With no probe the best estimate is worth a line of its own, where measured oil sets it apart from the model.
  const estimate = series.hot_spot_c.map((value, index) => (series.hot_spot_measured_c[index] === null ? value : null));
  const apart = estimate.some(
    (value, index) => value !== null && Math.abs(value - series.hot_spot_model_c[index]) > 0.05,
  );
  const columns = { ...series, hot_spot_estimate_c: apart ? estimate : [] };
  if (stepS < PEAKS_FROM_STEP_S) Object.assign(columns, { hot_spot_max_c: [], load_max_pu: [] });
  return LINES.map((entry) => ({ ...entry, values: columns[entry.key] })).filter(({ values }) =>
    values.some((value) => value !== null),
  );
}

function plot(unit, data, view) {
  const width = widthOf("trend-room", 600);
  const right = width - RIGHT;
  const lines = drawnLines(data);
  const valuesOf = (load) =>
    lines
      .filter((entry) => Boolean(entry.load) === load)
      .flatMap(({ values }) => values.filter((value) => value !== null));
  const celsius = valuesOf(false);
  const [coldest, hottest] = [Math.min(20, ...celsius) - 3, Math.max(40, ...celsius) + 8];
  const heat = ticks(coldest, hottest, 9).filter(([value]) => value >= coldest && value <= hottest);
  const load = ticks(0, Math.max(1, ...valuesOf(true)), 4);
  const x = linear(data.start_s, data.end_s, LEFT, right);
  const yHeat = linear(coldest, hottest, TEMPERATURE_BOTTOM, TOP);
  const yLoad = linear(0, load.at(-1)[0], BOTTOM, LOAD_TOP);
  const xs = data.time_s.map((time) => Math.max(LEFT, x(time)));
  const at = nearest(data, view.cursorS);
  const limitC = unit.limits.hot_spot_c;
  const guessed = xs.filter((_, index) => data.series.estimated_share[index] > 0.5);
  const readout = lines.map((entry) => `${entry.name} ${valueText(entry, at)}`).join(", ");
  const slider = {
    role: "slider",
    "aria-label": "Trend cursor",
    "aria-valuemin": 0,
    "aria-valuemax": xs.length - 1,
    "aria-valuenow": at,
    "aria-valuetext": `${moment(data.time_s[at] * 1000)}: ${readout}`,
  };
  return [
    svg(
      "svg",
      { id: "trend-plot", class: data.step_s >= 3600 && "dense", width, height: BOTTOM + 22, tabindex: 0, ...slider },
      svg("text", { x: 0, y: TOP - 11, class: "tick" }, "Temperature, °C"),
      svg("text", { x: 0, y: LOAD_TOP - 11, class: "tick" }, "Load, pu"),
      svg(
        "text",
        { x: width, y: TOP - 11, class: "tick end" },
        `${moment(data.time_s[at] * 1000)} · steps of ${duration(data.step_s).replace(".0", "")}`,
      ),
      guessed.length > 0 && [
        svg("path", {
          d: guessed.map((left) => `M${left.toFixed(1)} ${LOAD_TOP}V${BOTTOM}`).join(""),
          class: "guessed",
        }),
        svg("text", { x: width, y: LOAD_TOP - 11, class: "tick end" }, "Shaded: load or ambient estimated"),
      ],
      gridLines(heat, yHeat, LEFT, right),
      gridLines(load, yLoad, LEFT, right),
      timeTicks(data.start_s, data.end_s, (right - LEFT) / 62).map(([time, text]) => [
        svg("path", { d: `M${Math.round(x(time)) + 0.5} ${BOTTOM}v4`, class: "axis" }),
        svg("text", { x: x(time), y: BOTTOM + 17, class: "tick middle" }, text),
      ]),
      limitC <= hottest && [
        svg("path", { d: `M${LEFT} ${yHeat(limitC)}H${right}`, class: "limit" }),
        svg("text", { x: LEFT + 2, y: yHeat(limitC) - 5, class: "line-name" }, "Hot-spot limit"),
      ],
      [...lines]
        .reverse()
        .map(({ values, look, load: isLoad }) =>
          svg("path", { d: line(xs, values, isLoad ? yLoad : yHeat), class: `line ${look}` }),
        ),
      names(data.series, yHeat, right),
      view.cursorS !== null && svg("path", { d: `M${xs[at]} ${TOP}V${BOTTOM}`, class: "axis" }),
    ),
    html(
      "ul",
      { class: "legend" },
      lines.map((entry) => legendItem(entry, at)),
    ),
  ];
}

// Names at the lines' ends, so that colour is not the only way to tell them apart.
function names(series, y, right) {
  const ends = Object.entries(NAMED).map(([name, keys]) => [
    name,
    keys.map((key) => series[key].at(-1)).find((value) => value !== null),
  ]);
  let below = Infinity;
  return ends
    .filter(([, value]) => value !== undefined)
    .sort((a, b) => a[1] - b[1])
    .map(([name, value]) => {
      below = Math.min(y(value) + 4, below - 12);
      return svg("text", { x: right + 5, y: below, class: "line-name" }, name);
    });
}

function valueText({ values, load }, at) {
  if (values[at] === null) return NONE;
  return load ? `${fixed(values[at], 2)} pu` : `${fixed(values[at])} °C`;
}

function legendItem(entry, at) {
  const sample = svg(
    "svg",
    { width: 22, height: 8, "aria-hidden": "true" },
    svg("path", { d: "M1 4h20", class: `line ${entry.look}` }),
  );
  return html("li", null, sample, html("span", null, entry.name), html("b", null, valueText(entry, at)));
}
