// Asks the agent for news, keeps what the operator has chosen, and says plainly when the data is stale.

import { devicesPage } from "./devices.js";
import { html, show } from "./dom.js";
import { count, day, duration, fixed, second, zone } from "./format.js";
import { allAlarms, glance } from "./glance.js";
import { note, state } from "./parts.js";
import { transformerPage } from "./transformer.js";
import { cursorAfterKey, cursorAt } from "./trend.js";

const POLL_MS = 1000;
const HISTORY_POLL_MS = 2000;
const STALE_MS = 5000;

const view = { transformer: null, span: "24h", quantity: "temperature_c", winding: null, cursorS: null };
const answers = new Map(); // by path, for the present view only
const byId = (id) => document.getElementById(id);
let heardAt = now();

// Real time by two clocks: one stops while a laptop sleeps, and the other can be set back.
function now() {
  return [performance.now(), Date.now()];
}
const silenceMs = () => Math.max(...now().map((time, index) => time - heardAt[index]));

function paths() {
  const base = `transformers/${view.transformer}`;
  if (view.transformer === null) return { site: "site", details: "devices" };
  return { site: "site", details: base, trend: `${base}/trend?span=${view.span}`, events: `${base}/events` };
}

// The history may fail while all else works: its panels then show the error.
async function ask(path, timeoutMs, mayFail = false) {
  // fetch refuses an address that holds a password, which a kiosk's start page may.
  const address = new URL(`api/v1/${path}`, location.origin + location.pathname);
  try {
    const reply = await fetch(address, { signal: AbortSignal.timeout(timeoutMs) });
    if (reply.ok || (mayFail && reply.status === 500)) answers.set(path, await reply.json());
    return answers.has(path) && (reply.ok || mayFail);
  } catch {
    return false;
  }
}

async function askLive() {
  if (!(await ask("site", STALE_MS))) return;
  follow();
  if (await ask(paths().details, STALE_MS)) heardAt = now();
  // The two answers may be a sample apart, and the page must not show both.
  const { transformer, sample, alarms } = answers.get(paths().details) ?? {};
  Object.assign(answers.get("site").transformers[transformer] ?? {}, { sample, alarms });
  draw();
}

async function askHistory() {
  const { trend, events } = paths();
  for (const path of [trend, events]) if (path && (await ask(path, 60_000, true))) draw();
}

async function repeat(task, periodMs) {
  try {
    await task();
  } finally {
    setTimeout(repeat, periodMs, task, periodMs);
  }
}

function follow() {
  const ids = Object.keys(answers.get("site").transformers);
  const wanted = location.hash.replace("#/transformers/", "");
  view.transformer = location.hash === "#/devices" ? null : ids.includes(wanted) ? wanted : ids[0];
  // What another view fetched would be old by the time it was shown again.
  const needed = Object.values(paths());
  for (const path of answers.keys()) if (!needed.includes(path)) answers.delete(path);
}

let drawnWhole = true;

function draw() {
  const [site, details, trend, events] = Object.values(paths()).map((path) => answers.get(path));
  if (!site) return;
  drawnWhole = false; // a fault from here on leaves old figures on screen, which must not pass for live
  const widths = () => ["drawing", "trend-room", "fan-room"].map((id) => byId(id)?.clientWidth).join();
  const page = () => {
    if (!details) return note("Loading…");
    return view.transformer === null
      ? devicesPage(site, details.devices)
      : transformerPage(details, trend, events, view);
  };
  const time = new Date(site.time);
  show(byId("site-name"), site.site);
  show(
    byId("clock"),
    site.speed > 1 && html("span", null, `${fixed(site.speed, 0)} × speed · `),
    `${day(time)} `,
    html("b", null, second(time)),
    ` ${zone(time)}`,
  );
  show(byId("glance"), glance(site, view));
  const before = widths();
  show(byId("details"), page());
  if (widths() !== before) show(byId("details"), page());
  drawnWhole = true;
  showFreshness();
}

function staleness(site) {
  if (silenceMs() > STALE_MS)
    return `No answer from the agent for ${duration(Math.round(silenceMs() / 1000)).replace(".0", "")}.`;
  if (site && !site.loop_ok) return "The agent answers, but is taking no samples.";
  return drawnWhole ? "" : "The page cannot show the agent's answer. Reload it.";
}

function showFreshness() {
  const site = answers.get("site");
  const reason = staleness(site);
  if (!site && !reason) return;
  document.body.classList.toggle("stale", Boolean(reason));
  byId("stale").hidden = !reason;
  show(byId("stale"), reason && [html("b", null, "Stale data. "), reason, " What is shown is not the present state."]);
  show(byId("freshness"), reason ? state("warning", "Stale") : state("good", "Live"));
  const active = site ? allAlarms(site).length : 0;
  document.title = [reason && "Stale", active && count(active, "alarm"), site?.site, "edge-agent"]
    .filter(Boolean)
    .join(" · ");
}

function change(changes) {
  Object.assign(view, changes);
  draw();
}

function moveCursor(event) {
  const [plot, data] = [event.target.closest("#trend-plot"), answers.get(paths().trend)];
  if (plot && data?.time_s) change({ cursorS: cursorAt(data, event.clientX - plot.getBoundingClientRect().left) });
  else if (view.cursorS !== null) change({ cursorS: null });
}

addEventListener("hashchange", async () => {
  if (!answers.has("site")) return;
  follow();
  change({ winding: null, cursorS: null });
  await Promise.all([askLive(), askHistory()]);
  byId("details").scrollIntoView({ block: "start" });
});
addEventListener("resize", draw);
document.addEventListener("visibilitychange", () => document.hidden || askLive());
byId("skip").addEventListener("click", () => byId("details").focus());
byId("details").addEventListener("click", (event) => {
  const { key, value } = event.target.closest("button")?.dataset ?? {};
  if (key) change({ [key]: value, cursorS: null });
  if (key === "span") askHistory();
});
byId("details").addEventListener("pointermove", moveCursor);
byId("details").addEventListener("pointerdown", moveCursor);
byId("details").addEventListener("keydown", (event) => {
  const data = event.target.id === "trend-plot" && answers.get(paths().trend);
  const cursorS = data && (event.key === "Escape" ? null : cursorAfterKey(data, view.cursorS, event.key));
  if (!data || cursorS === undefined) return;
  event.preventDefault();
  change({ cursorS });
});

setInterval(showFreshness, 500);
repeat(askLive, POLL_MS).finally(() => repeat(askHistory, HISTORY_POLL_MS));
