// Axes and lines, for the trends and the life forecast.

import { svg } from "./dom.js";
import { fixed, minute } from "./format.js";

export const linear = (from, to, start, end) => (value) => start + ((value - from) / (to - from)) * (end - start);

// Round steps that enclose low to high.
export function ticks(low, high, most) {
  const rough = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= rough);
  const first = Math.floor(low / step);
  const values = Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, index) => (first + index) * step);
  const digits = Math.max(0, -Math.floor(Math.log10(step)));
  return values.map((value) => [value, fixed(value, digits)]);
}

export function gridLines(marks, y, left, right) {
  return marks.map(([value, text]) => [
    svg("path", { d: `M${left} ${Math.round(y(value)) + 0.5}H${right}`, class: "grid" }),
    svg("text", { x: left - 7, y: y(value) + 4, class: "tick end" }, text),
  ]);
}

// A null breaks the line. A lone point still shows, as a dot.
export function line(xs, values, y) {
  let drawing = false;
  const steps = values.map((value, index) => {
    const [wasDrawing, point] = [drawing, `${xs[index].toFixed(1)} ${y(value).toFixed(1)}`];
    drawing = value !== null;
    if (!drawing) return "";
    return wasDrawing ? `L${point}` : `M${point}h0`;
  });
  return steps.join("");
}

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const CALENDAR = [
  ["minute", 60, [1, 2, 5, 10, 15, 30]],
  ["hour", 3600, [1, 2, 3, 6, 12]],
  ["day", 86400, [1, 2, 4, 7, 14]],
  ["month", 2629800, [1, 2, 3, 6]],
  ["year", 31557600, [1, 2, 5, 10, 20, 50]],
].flatMap(([name, seconds, steps]) => steps.map((step) => ({ name, step, seconds: seconds * step })));

// Round moments of the local calendar between two times.
export function timeTicks(startS, endS, most) {
  const { name, step } = CALENDAR.find(({ seconds }) => (endS - startS) / seconds <= most) ?? CALENDAR.at(-1);
  const start = new Date(startS * 1000);
  const [year, month, date, hour] = [start.getFullYear(), start.getMonth(), start.getDate(), start.getHours()];
  const nth = {
    minute: (n) => new Date(year, month, date, hour, n),
    hour: (n) => new Date(year, month, date, n),
    day: (n) => new Date(year, month, date + n),
    month: (n) => new Date(year, n),
    year: (n) => new Date(year - (year % step) + n, 0),
  }[name];
  const marks = [];
  for (let n = 0; nth(n) / 1000 <= endS; n += step) {
    if (nth(n) / 1000 >= startS) marks.push([nth(n) / 1000, timeLabel(nth(n), name)]);
  }
  return marks;
}

function timeLabel(date, name) {
  if (name === "year" || (name === "month" && date.getMonth() === 0)) return String(date.getFullYear());
  if (name === "month") return MONTHS[date.getMonth()];
  return name === "day" || minute(date) === "00:00" ? `${date.getDate()} ${MONTHS[date.getMonth()]}` : minute(date);
}
