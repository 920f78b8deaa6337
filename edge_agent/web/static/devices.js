// The agent's health, and every device and point.

import { html } from "./dom.js";
import { count, duration, fixed, reading } from "./format.js";
import { brokerState, bufferState } from "./glance.js";
import { note, panel, quality, state, table } from "./parts.js";

export function devicesPage(site, devices) {
  return [
    html("div", { class: "subject" }, html("h2", null, "Devices and agent")),
    html("div", { class: "panels thirds" }, agent(site)),
    html("div", { class: "panels" }, Object.entries(devices).map(device)),
  ];
}

const facts = (pairs) =>
  html(
    "dl",
    { class: "facts" },
    pairs.map(([name, value]) => html("div", null, html("dt", null, name), html("dd", null, value))),
  );
const problem = (text) => text && html("p", { class: "problem" }, text);
const mebibytes = (bytes) => fixed(bytes / 2 ** 20);

function agent({ uplink, buffer, ...site }) {
  return [
    panel(
      "sampling",
      "Sampling",
      site.loop_ok ? state("good", "Running") : state("alarm", "Stalled"),
      facts([
        ["Period", duration(site.sample_period_s)],
        ["Samples", fixed(site.samples, 0)],
        ["Missed", fixed(site.missed_samples, 0)],
      ]),
    ),
    panel(
      "broker",
      "Broker",
      brokerState(uplink),
      uplink
        ? [facts([["Address", uplink.broker ?? "none"]]), problem(uplink.problem)]
        : note("The site file has no [mqtt] table."),
    ),
    panel(
      "buffer",
      "Buffer",
      bufferState(buffer, uplink),
      facts([
        ["Used", `${mebibytes(buffer.used_bytes)} of ${mebibytes(buffer.capacity_bytes)} MiB`],
        ["Undelivered", `${fixed(buffer.fill_pct)} % of its room`],
        ["Dropped", count(buffer.dropped, "record")],
      ]),
      problem(buffer.fault),
    ),
  ];
}

function device([name, { protocol, address, online, problem: trouble, polls, failed_polls: failed, points }]) {
  const rows = Object.entries(points).map(([point, { value, unit, quality: grade, problem: why, age_s: age }]) => [
    [point, why && why !== trouble && html("small", null, why)],
    reading(value, unit),
    quality(grade),
    duration(age),
  ]);
  return panel(
    `device-${name}`,
    name,
    online ? state("good", "Online") : state("alarm", "Offline"),
    note(`${protocol} · ${address} · ${count(polls, "poll")}, ${fixed(failed, 0)} failed`),
    problem(trouble),
    table(["Point", ["Value", "number"], "Quality", ["Age", "number"]], rows),
  );
}
