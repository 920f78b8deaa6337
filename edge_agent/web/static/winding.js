// The winding in section, with each layer's figures in a table row beside it.

import { html, svg } from "./dom.js";
import { digitsFor, fixed } from "./format.js";
import { choice, choices, note, panel, widthOf } from "./parts.js";

const HEAD_PX = 58; // as in figures.css
const FOOT_PX = 46;
const BODY_PX = 320;
const MIN_ROW_PX = 22;

const QUANTITIES = {
  temperature_c: {
    title: "Temperature",
    short: "Temp.",
    unit: "°C",
    ramp: [
      [70, 105, 160],
      [108, 156, 196],
      [178, 200, 196],
      [242, 206, 126],
      [240, 150, 66],
      [218, 78, 44],
      [176, 30, 44],
      [124, 18, 56],
    ],
    range: () => [20, 160],
    digits: () => 1,
  },
  moisture_pct: {
    title: "Moisture",
    unit: "%",
    ramp: [
      [176, 216, 220],
      [78, 163, 190],
      [38, 96, 168],
    ],
    range: (values) => [0, Math.max(1, Math.ceil(Math.max(...values)))],
    digits: () => 2,
  },
  loss_of_life_h: {
    title: "Life used",
    unit: "h",
    ramp: [
      [226, 208, 164],
      [192, 144, 78],
      [134, 82, 44],
    ],
    // Old paper's layers differ little beside their totals, so the colours span only the difference.
    range: (values) =>
      Math.max(...values) > Math.min(...values) ? [Math.min(...values), Math.max(...values)] : [0, values[0] || 1],
    digits: (values) => digitsFor(Math.max(...values)),
  },
};

function scale(key, layers) {
  const { ramp, range, digits } = QUANTITIES[key];
  const [low, high] = range(layers[key]);
  const share = (value, from = 0) => Math.min(1, Math.max(0, (value - from) / (high - from)));
  const colour = (value) => {
    const place = share(value, low) * (ramp.length - 1);
    const below = Math.min(Math.floor(place), ramp.length - 2);
    const mix = (part, index) => Math.round(part + (ramp[below + 1][index] - part) * (place - below));
    return `rgb(${ramp[below].map(mix).join(" ")})`;
  };
  return { low, high, share, colour, digits: digits(layers[key]) };
}

export function winding(sample, view) {
  const names = Object.keys(sample.windings ?? {});
  const same = (name) => JSON.stringify(sample.windings[name].layers) === JSON.stringify(sample.layers);
  const chosen = names.includes(view.winding) ? view.winding : (names.find(same) ?? names[0]);
  const { layers } = names.length ? sample.windings[chosen] : sample;
  const total = layers.temperature_c.length;
  const rowPx = Math.max(MIN_ROW_PX, Math.floor(BODY_PX / total));
  const scales = Object.fromEntries(Object.keys(QUANTITIES).map((key) => [key, scale(key, layers)]));
  const ageing = layers.loss_of_life_h[layers.worst - 1] > 0;
  return panel(
    "winding",
    "Winding, layer by layer",
    names.length > 1 &&
      choices(
        "Winding",
        "winding",
        names.map((name) => [name, name]),
        chosen,
      ),
    html(
      "div",
      { class: "section" },
      html("div", { id: "drawing" }, drawing(sample, layers, view.quantity, scales, rowPx)),
      figures(layers, view.quantity, scales, rowPx),
    ),
    html(
      "div",
      { class: "caption" },
      key(view.quantity, scales[view.quantity]),
      note(html("b", null, `▶ Layer ${layers.worst} of ${total} governs`), ageing && ": it has lost the most life."),
    ),
  );
}

function figures(layers, chosen, scales, rowPx) {
  const heading = ([name, { title, short, unit }]) =>
    html("th", { scope: "col" }, choice("quantity", name, chosen, short ?? title, html("small", null, unit)));
  const cell = (name, index) => {
    const value = layers[name][index];
    const { share, colour, digits } = scales[name];
    const bar = svg("rect", { width: `${(100 * share(value)).toFixed(1)}%`, height: "100%", fill: colour(value) });
    return html(
      "td",
      null,
      html("div", null, html("span", null, fixed(value, digits)), svg("svg", { "aria-hidden": "true" }, bar)),
    );
  };
  const rows = layers.temperature_c.map((_, index) => {
    const governs = index + 1 === layers.worst;
    const name = [governs && html("span", { role: "img", "aria-label": "governing layer" }, "▶ "), index + 1];
    return html(
      "tr",
      { class: governs && "governs" },
      html("th", { scope: "row", height: rowPx }, name),
      Object.keys(QUANTITIES).map((quantity) => cell(quantity, index)),
    );
  });
  return html(
    "table",
    { id: "layers" },
    html(
      "thead",
      null,
      html("tr", null, html("th", { scope: "col" }, "Layer"), Object.entries(QUANTITIES).map(heading)),
    ),
    html("tbody", null, rows.reverse()),
  );
}

function drawing(sample, layers, quantity, scales, rowPx) {
  const width = widthOf("drawing", 240);
  const total = layers[quantity].length;
  const [top, bottom] = [HEAD_PX, HEAD_PX + total * rowPx];
  const roomy = width >= 180;
  const tank = { x: roomy ? 52 : 1, y: 2, height: bottom + FOOT_PX - 4 };
  tank.width = width - tank.x - (roomy ? 10 : 4);
  const middle = tank.x + tank.width / 2;
  const [limb, duct, margin] = roomy ? [tank.width * 0.17, 5, 12] : [12, 2, 5];
  const disc = (tank.width - limb) / 2 - duct - margin;
  const gap = Math.min(6, rowPx * 0.2);
  const oil = (offset, celsius) => svg("stop", { offset, "stop-color": scales.temperature_c.colour(celsius) });
  const label = (y, name, celsius) =>
    svg("text", { x: middle, y, class: "oil-label" }, roomy && `${name} `, svg("tspan", null, `${fixed(celsius)} °C`));
  const discs = layers[quantity].map((value, index) => {
    const y = bottom - (index + 1) * rowPx + gap / 2;
    const fill = scales[quantity].colour(value);
    return [middle - limb / 2 - duct - disc, middle + limb / 2 + duct].map((x) => coil(x, y, disc, rowPx - gap, fill));
  });
  const worstY = bottom - layers.worst * rowPx;
  const description = `The winding in section, coloured by ${QUANTITIES[quantity].title.toLowerCase()}. Top oil ${fixed(sample.top_oil_c)} °C, bottom oil ${fixed(sample.bottom_oil_c)} °C.`;
  return svg(
    "svg",
    { width, height: bottom + FOOT_PX, role: "img", "aria-label": description },
    svg(
      "linearGradient",
      { id: "oil", gradientUnits: "userSpaceOnUse", x1: 0, x2: 0, y1: top, y2: bottom },
      oil(0, sample.top_oil_c),
      oil(1, sample.bottom_oil_c),
    ),
    roomy && cooler(tank.x, top - 22, bottom + 14),
    svg("rect", { ...tank, rx: 9, class: "tank" }),
    svg("rect", { ...tank, rx: 9, fill: "url(#oil)", class: "oil" }),
    core(middle, limb, tank.width - 2 * margin, top, bottom),
    discs,
    svg("rect", {
      x: tank.x + margin - 4,
      y: worstY,
      width: tank.width - 2 * margin + 8,
      height: rowPx,
      rx: 5,
      class: "governing",
    }),
    svg("path", { d: `M${tank.x + tank.width - margin + 4} ${worstY + rowPx / 2}H${width}`, class: "governing" }),
    label(26, "Top oil", sample.top_oil_c),
    label(bottom + FOOT_PX - 11, "Bottom oil", sample.bottom_oil_c),
  );
}

// One layer's conductors, cut through.
function coil(x, y, width, height, fill) {
  const turns = Math.max(2, Math.round(width / 11));
  const seams = Array.from(
    { length: turns - 1 },
    (_, turn) => `M${(x + ((turn + 1) * width) / turns).toFixed(1)} ${y}v${height}`,
  );
  return [
    svg("rect", { x, y, width, height, rx: 3, fill, class: "disc" }),
    svg("path", { d: seams.join(""), class: "seams" }),
  ];
}

function core(middle, limb, yoke, top, bottom) {
  const [arm, thick, height] = [(yoke - limb) / 2, 13, bottom - top + 8];
  const outline = `M${middle - yoke / 2} ${top - 4 - thick}h${yoke}v${thick}h${-arm}v${height}h${arm}v${thick}h${-yoke}v${-thick}h${arm}v${-height}h${-arm}z`;
  const sheets = [-0.25, 0, 0.25].map((share) => `M${middle + share * limb} ${top - 4}v${height}`);
  return [svg("path", { d: outline, class: "core" }), svg("path", { d: sheets.join(""), class: "seams" })];
}

// Oil leaves at the top, falls through the radiator and returns beneath layer 1.
function cooler(tankX, top, bottom) {
  const fins = [2, 12, 22].map((x) => ({ x, y: top - 9, width: 7, height: bottom - top + 18, rx: 3.5 }));
  const pipes = [top, bottom].map((y) => ({ x: 5, y: y - 5, width: tankX - 4, height: 10 }));
  const steel = (shape) => [
    svg("rect", { ...shape, class: "tank" }),
    svg("rect", { ...shape, fill: "url(#oil)", class: "oil" }),
  ];
  return [
    [...pipes, ...fins].map(steel),
    svg("path", { d: `M43 ${top - 3}l-4 3 4 3M39 ${bottom - 3}l4 3-4 3`, class: "flow" }),
    svg("text", { transform: `translate(45 ${(top + bottom) / 2}) rotate(-90)`, class: "part-label" }, "Cooler"),
  ];
}

function key(quantity, { low, high, colour, digits }) {
  const stops = Array.from({ length: 11 }, (_, step) =>
    svg("stop", { offset: step / 10, "stop-color": colour(low + ((high - low) * step) / 10) }),
  );
  const ramp = svg(
    "svg",
    { width: 96, height: 8, "aria-hidden": "true" },
    svg("linearGradient", { id: "ramp" }, stops),
    svg("rect", { width: 96, height: 8, rx: 2, fill: "url(#ramp)" }),
  );
  const text = (value) => fixed(value, Number.isInteger(value) ? 0 : digits);
  return html("p", { class: "note ramp" }, text(low), ramp, `${text(high)} ${QUANTITIES[quantity].unit}`);
}
