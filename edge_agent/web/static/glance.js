// The site at a glance: every transformer, every active alarm, and the agent's own health.

import { html } from "./dom.js";
import { count, fixed, moment } from "./format.js";
import { note, state } from "./parts.js";

const LEVELS = ["alarm", "warning", "info"];
const MAX_FULL_CARDS = 3;
const MAX_ALARMS_SHOWN = 100;

export function allAlarms(site) {
  const own = Object.entries(site.transformers).flatMap(([id, { alarms }]) =>
    alarms.map((alarm) => ({ ...alarm, id })),
  );
  const rank = (alarm) => LEVELS.indexOf(alarm.level);
  return [...own, ...site.alarms].sort((a, b) => rank(a) - rank(b) || b.since.localeCompare(a.since));
}

export function condition({ alarms, sample }) {
  const level = LEVELS.find((name) => alarms.some((alarm) => alarm.level === name));
  if (level)
    return state(
      level,
      count(alarms.filter((alarm) => alarm.level === level).length, level === "info" ? "notice" : level),
    );
  if (!sample) return state("info", "No data");
  return sample.estimated ? state("warning", "Estimated") : state("good", "Normal");
}

export function glance(site, view) {
  const alarms = allAlarms(site);
  const cards = Object.entries(site.transformers).map(([id, unit]) => card(id, unit, id === view.transformer));
  return [
    html(
      "nav",
      { "aria-label": "Transformers" },
      html("h2", null, "Transformers"),
      html("ul", { id: "units", class: cards.length > MAX_FULL_CARDS && "many" }, cards),
    ),
    html("section", null, html("h2", null, "Agent"), health(site, view)),
    html(
      "section",
      { id: "alarms" },
      html("h2", null, "Active alarms"),
      html("ul", { "aria-live": "polite" }, alarms.slice(0, MAX_ALARMS_SHOWN).map(alarmItem)),
      !alarms.length && note("None."),
      alarms.length > MAX_ALARMS_SHOWN && note(`And ${alarms.length - MAX_ALARMS_SHOWN} more.`),
    ),
  ];
}

function card(id, unit, current) {
  const figure = (name, value, digits, suffix) =>
    html("span", null, html("small", null, name), html("b", null, fixed(value, digits)), html("small", null, suffix));
  return html(
    "li",
    null,
    html(
      "a",
      { href: `#/transformers/${id}`, class: "card", "aria-current": current && "page" },
      html("span", { class: "title" }, html("strong", null, id), condition(unit)),
      unit.label && html("span", { class: "label" }, unit.label),
      html(
        "span",
        { class: "figures" },
        figure("Load", unit.sample?.load_pu, 2, " pu"),
        figure("Top oil", unit.sample?.top_oil_c, 0, " °C"),
        figure("Hot spot", unit.sample?.hot_spot_c, 0, " °C"),
      ),
    ),
  );
}

function health({ devices, uplink, buffer, missed_samples: missed }, view) {
  const total = Object.keys(devices).length;
  const online = Object.values(devices).filter((device) => device.online).length;
  const row = (name, value) => html("span", { class: "title" }, html("span", null, name), value);
  return html(
    "a",
    { href: "#/devices", class: "card", id: "health", "aria-current": view.transformer === null && "page" },
    row("Devices", state(online === total ? "good" : "alarm", `${online} of ${total} online`)),
    row("Broker", brokerState(uplink)),
    row("Buffer", bufferState(buffer, uplink)),
    missed > 0 && row("Samples", state("info", `${fixed(missed, 0)} missed`)),
  );
}

export function brokerState(uplink) {
  if (!uplink) return state("info", "None set");
  return uplink.connected ? state("good", "Connected") : state("warning", "Away");
}

export function bufferState(buffer, uplink) {
  if (buffer.fault) return state("alarm", "Fault");
  if (!uplink) return state("good", "Recording");
  return state(uplink.connected ? "good" : "warning", `${fixed(buffer.pending, 0)} waiting`);
}

function alarmItem({ id, name, level, since, message }) {
  return html(
    "li",
    { class: level, "data-alarm": name },
    html(
      "span",
      { class: "title" },
      state(level, `${id ?? "Site"} ${level}`),
      html("time", { datetime: since }, moment(since)),
    ),
    html("p", null, message),
  );
}
