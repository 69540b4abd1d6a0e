// What the explorer's scripts share: the data, the setting, and numbers as text.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const FONT = { family: "system-ui, sans-serif", size: 13, color: "#1c2329" };
const PLOT_OPTIONS = { responsive: true, displayModeBar: false, scrollZoom: false };
const ROUND_OFF = 1e-12;

const setting = {
  point: data.parameters.map((each) => each.start),  // on the unit cube
  moment: 0,  // a place among the times
  thresholds: new Map(),  // for each output: as typed, or as suggested if the case has none
  lastMoved: null,  // a parameter's number, or "time"
};

const current = () => data.series[byId("output").value];
const valueOf = (p, t) => (p.isLog ? p.low * (p.high / p.low) ** t : p.low + t * (p.high - p.low));
const fractionOf = (p, v) => (p.isLog ? Math.log(v / p.low) / Math.log(p.high / p.low) : (v - p.low) / (p.high - p.low));
const isInRange = (fraction) => fraction >= -1e-9 && fraction <= 1 + 1e-9;
const indexOfLargest = (values) => values.reduce((best, each, k) => (each > values[best] ? k : best), 0);

function unpacked(text, Kind) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
  return new Kind(bytes.buffer);
}

// Plotly reads tags and templates in a label, and a user's text must stay text.
const plain = (text) => text.replace(/[&<>%$]/g, (c) => `&#${c.charCodeAt(0)};`);
const withUnit = (text, unit) => (unit ? `${text}\u00a0${unit}` : text);
const brief = (value, digits = 6) => String(Number(value.toPrecision(digits)));
const timeText = (moment) => withUnit(brief(data.times[moment], 5), data.units.time);

// A value to the second digit of its error.
function rounded(value, error) {
  if (!(error > 0) || !value) return brief(value, 12);
  const digits = Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(error)) + 2;
  if (digits < 1) return "0";
  const text = value.toPrecision(Math.min(digits, 13));
  return text.includes("e+") && Math.abs(value) < 1e9 ? String(Number(text)) : text;
}

// `size` is that of the output, against which a value or an error may be round-off alone.
function plusMinus({ value, error }, size) {
  if (error > ROUND_OFF * size) return `${rounded(value, error)} ± ${brief(error, 2)}`;
  return Math.abs(value) > ROUND_OFF * size ? brief(value, 11) : "0";
}

function chanceText({ value, low, high }) {
  const percent = (p) => (high < 1e-7 ? p.toExponential(1) : `${rounded(100 * p, 50 * (high - low))}%`);
  if (value === 0) return `at most ${percent(high)}`;
  if (value === 1) return `at least ${percent(low)}`;
  return `${percent(value)} (${percent(low)} to ${percent(high)})`;
}

// A typed number, with either decimal mark. One that may mean thousands is not guessed at.
function typed(given) {
  const text = given.trim().replace("\u2212", "-");
  const isNumber = /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i.test(text) && !/^[-+]?[1-9]\d{0,2},\d{3}$/.test(text);
  return isNumber ? Number(text.replace(",", ".")) : NaN;
}
