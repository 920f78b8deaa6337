// Numbers, times and names as an engineer writes them.

export const NONE = "–";
const UNITS = { degC: "°C", deg: "°", 1: "" };
const known = (value) => typeof value === "number";

export function fixed(value, digits = 1) {
  if (!known(value)) return NONE;
  // Thousands are set apart by a thin space, which no reader takes for a decimal comma.
  const [whole, fraction] = Math.abs(value).toFixed(digits).split(".");
  const grouped = whole.length > 4 ? whole.replace(/\B(?=(\d{3})+$)/g, "\u202f") : whole;
  const negative = value < 0 && /[1-9]/.test(whole + (fraction ?? ""));
  return (negative ? "−" : "") + grouped + (fraction ? `.${fraction}` : "");
}

// The decimals that give a value of this size three figures.
export function digitsFor(size) {
  return size > 0 ? Math.min(4, Math.max(0, 2 - Math.floor(Math.log10(size)))) : 0;
}

export const rounded = (value) => fixed(value, digitsFor(Math.abs(value)));
export const unit = (name) => UNITS[name] ?? name ?? "";
export const count = (number, noun) => `${fixed(number, 0)} ${noun}${number === 1 ? "" : "s"}`;

export function reading(value, unitName) {
  const usual = unitName === "degC" ? 1 : Math.max(1, digitsFor(Math.abs(value)));
  const digits = Number.isInteger(value) && unitName === "1" ? 0 : usual;
  return known(value) ? `${fixed(value, digits)} ${unit(unitName)}`.trim() : NONE;
}

export function duration(seconds) {
  if (!known(seconds)) return NONE;
  if (seconds < 99.5) return `${fixed(seconds, seconds < 9.95 ? 1 : 0)} s`;
  if (seconds < 5970) return `${fixed(seconds / 60, 0)} min`;
  if (seconds < 172800) return `${fixed(seconds / 3600)} h`;
  return `${fixed(seconds / 86400, 0)} days`;
}

const two = (number) => String(number).padStart(2, "0");
export const day = (date) => `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())}`;
export const minute = (date) => `${two(date.getHours())}:${two(date.getMinutes())}`;
export const second = (date) => `${minute(date)}:${two(date.getSeconds())}`;
export const moment = (time) => `${day(new Date(time))}\u00a0${minute(new Date(time))}`;

export function zone(date) {
  const east = -date.getTimezoneOffset();
  const minutes = east % 60 ? `:${two(Math.abs(east) % 60)}` : "";
  return east ? `UTC${east < 0 ? "−" : "+"}${Math.floor(Math.abs(east) / 60)}${minutes}` : "UTC";
}
