// The statistics at the sliders' point, interpolated between the nodes of each table.
"use strict";

const BLUE = "#0072b2", SKY = "#a9d6f2", RED = "#d55e00";
const [MEAN, STD, FAILED, QUANTILES] = [0, 1, 2, 3];  // a table's statistics
const point = data.parameters.map((each) => each.start);  // on the unit cube
const limits = new Map();  // the limit that was typed for each output
let chosenTime = null;
let lastMoved = null;  // a parameter's number, or "time"

for (const grid of data.grids) grid.inverse = unpacked(grid.inverse, Float64Array);
for (const table of data.series.flatMap((each) => [each.table, each.sobol]).filter(Boolean)) {
  table.values = unpacked(table.values, Float64Array);
  table.errors = unpacked(table.errors, Float32Array);
}

// Interpolation

// Each node's weight in a polyharmonic spline, and the nodes whose errors count here.
function weights(grid, x) {
  const distances = grid.nodes.map((node) => Math.hypot(...node.map((c, d) => c - x[d])));
  const terms = [...distances.map((r) => r ** (2 * grid.degree + 1)), 1];
  if (grid.degree > 0) terms.push(...x);
  if (grid.degree > 1) x.forEach((a, d) => terms.push(...x.slice(d).map((b) => a * b)));
  const count = grid.nodes.length, shares = new Float64Array(count);
  terms.forEach((term, row) => {
    for (let n = 0; n < count; n++) shares[n] += term * grid.inverse[row * count + n];
  });
  const order = [...distances.keys()].sort((a, b) => distances[a] - distances[b]);
  return { shares, nearest: order.slice(0, Math.max(1, 2 * x.length)) };
}

// The { value, error } of each statistic. The nearest node is the origin, which saves digits.
function read(table, x, moment) {
  const { shares, nearest } = weights(data.grids[table.grid], x), [, times, width] = table.shape;
  return Array.from({ length: width }, (_, k) => {
    const at = (node) => (node * times + moment) * width + k, origin = table.values[at(nearest[0])];
    const value = shares.reduce((sum, share, node) => sum + share * (table.values[at(node)] - origin), origin);
    return { value, error: Math.max(...nearest.map((node) => table.errors[at(node)])) };
  });
}

// Distributions

// The normal law's upper tail, to 7 digits (Abramowitz and Stegun, 26.2.17).
function normalTail(score) {
  const t = 1 / (1 + 0.2316419 * Math.abs(score));
  const series = [1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.31938153].reduce((sum, c) => (sum + c) * t, 0);
  const tail = series * Math.exp(-score * score / 2) / Math.sqrt(2 * Math.PI);
  return score < 0 ? 1 - tail : tail;
}

// The quantiles, each moved by so many times its error.
const quantilesOf = (found, shift = 0) =>
  found.slice(QUANTILES).map((each) => each.value + shift * each.error).sort((a, b) => a - b);

// The share above a value. `side` is 1 for an upper bound and -1 for a lower one.
function above(series, quantiles, value, side = 0) {
  const scores = series.scores, k = quantiles.findIndex((each) => each > value);
  if (k === 0) return side < 0 ? normalTail(scores[0]) : 1;
  if (k < 0) return side > 0 ? normalTail(scores.at(-1)) : 0;
  const t = series.isLumpy && side ? (1 - side) / 2 : (value - quantiles[k - 1]) / (quantiles[k] - quantiles[k - 1]);
  return normalTail(scores[k - 1] + t * (scores[k] - scores[k - 1]));
}

function chanceAbove(series, found, value) {
  const [low, middle, high] = [-1, 0, 1].map((side) => above(series, quantilesOf(found, side), value, side));
  const sampling = (p) => 2 * Math.sqrt(p * (1 - p) / series.rows) + 1 / series.rows, failed = found[FAILED].error;
  return { value: middle, low: Math.max(low - sampling(low) - failed, 0), high: Math.min(high + sampling(high) + failed, 1) };
}

function quantileAt(series, found, score) {
  const quantiles = quantilesOf(found), place = (score - series.scores[0]) / (series.scores[1] - series.scores[0]);
  const k = Math.floor(place);
  return quantiles[k] + (place - k) * (quantiles[k + 1] - quantiles[k]);
}

// Numbers as text

const brief = (value, digits = 6) => String(Number(value.toPrecision(digits)));

// A value to the second digit of its error.
function rounded(value, error) {
  if (!(error > 0) || !value) return brief(value, 12);
  const digits = Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(error)) + 2;
  if (digits < 1) return "0";
  const text = value.toPrecision(Math.min(digits, 13));
  return text.includes("e+") && Math.abs(value) < 1e9 ? String(Number(text)) : text;
}

const ROUND_OFF = 1e-12;

// `size` is that of the output, against which a value or an error may be round-off alone.
function plusMinus({ value, error }, size) {
  if (error > ROUND_OFF * size) return `${rounded(value, error)} ± ${brief(error, 2)}`;
  return Math.abs(value) > ROUND_OFF * size ? brief(value, 11) : "0";
}

function chanceText({ value, low, high }) {
  const percent = (p) => `${rounded(100 * p, 50 * (high - low))}%`;
  if (value === 0) return `at most ${percent(high)}`;
  if (value === 1) return `at least ${percent(low)}`;
  return `${percent(value)} (${percent(low)} to ${percent(high)})`;
}

// A typed number, with either decimal mark. One that may mean thousands is not guessed at.
function typed(input) {
  const text = input.value.trim().replace("\u2212", "-");
  const isNumber = /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i.test(text) && !/^[-+]?[1-9]\d{0,2},\d{3}$/.test(text);
  return isNumber ? Number(text.replace(",", ".")) : NaN;
}

// Drawing

const valueOf = (p, t) => (p.isLog ? p.low * (p.high / p.low) ** t : p.low + t * (p.high - p.low));
const fractionOf = (p, v) => (p.isLog ? Math.log(v / p.low) / Math.log(p.high / p.low) : (v - p.low) / (p.high - p.low));
const current = () => data.series[byId("output").value];

function plot(id, traces, across, up, shapes = []) {
  const axis = ({ title, ...others }) => ({ title: { text: plain(title) }, fixedrange: true, zeroline: false, ...others });
  const layout = { font: FONT, showlegend: false, margin: { l: 70, r: 15, t: 5, b: 48 }, bargap: 0, barmode: "overlay" };
  Plotly.react(id, traces, { ...layout, xaxis: axis(across), yaxis: axis(up), shapes }, { responsive: true, displayModeBar: false });
}

function drawDensity(series, found, threshold) {
  const quantiles = quantilesOf(found), low = quantileAt(series, found, -2.99), high = quantileAt(series, found, 2.99);
  const bins = 36, width = (high - low || Math.abs(high) / 100 || 1) / (bins - 1);
  const x = Array.from({ length: bins }, (_, k) => low + k * width);
  const share = (value) => above(series, quantiles, value);
  const y = x.map((middle) => (share(middle - width / 2) - share(middle + width / 2)) / width);
  const rule = (at, color, dash) => ({ type: "line", x0: at, x1: at, yref: "paper", y0: 0, y1: 1, line: { color, dash, width: 2 } });
  const shapes = [rule(found[MEAN].value, BLUE, "solid")];
  if (Math.abs(threshold - (low + high) / 2) < high - low) shapes.push(rule(threshold, RED, "dot"));
  const bars = { type: "bar", x, y, hoverinfo: "skip", marker: { color: x.map((each) => (each > threshold ? "#f0b48a" : SKY)) } };
  plot("density", [bars], { title: series.heading }, { title: "probability density" }, shapes);
  const [q5, q50, q95] = [-1.645, 0, 1.645].map((score) => rounded(quantileAt(series, found, score), found[STD].value / 5));
  byId("quantiles").textContent = `The 5%, 50% and 95% quantiles are about ${q5}, ${q50} and ${q95}. The blue line is the mean.`;
}

function drawAlong(series, moment, here) {
  const follows = data.grids[series.table.grid].nodes.length > 1;
  const inTime = series.times && (lastMoved === null || lastMoved === "time" || !follows);
  byId("along-part").hidden = !inTime && !follows;
  if (byId("along-part").hidden) return;
  const k = Number.isInteger(lastMoved) ? lastMoved : 0, parameter = data.parameters[k];
  const steps = Array.from({ length: 41 }, (_, n) => n / 40);
  const x = inTime ? series.times : steps.map((t) => valueOf(parameter, t));
  const line = inTime
    ? x.map((_, n) => read(series.table, point, n))
    : steps.map((t) => read(series.table, point.map((c, d) => (d === k ? t : c)), moment));
  const band = (score) => ({ x, y: line.map((found) => quantileAt(series, found, score)), mode: "lines", line: { width: 0 }, hoverinfo: "skip" });
  plot("along", [
    band(-1.645),
    { ...band(1.645), fill: "tonexty", fillcolor: SKY },
    { x, y: line.map((found) => found[MEAN].value), mode: "lines", line: { color: BLUE }, hoverinfo: "x+y" },
    { x: [inTime ? x[moment] : valueOf(parameter, point[k])], y: [here], mode: "markers", cliponaxis: false, hoverinfo: "skip", marker: { size: 10, color: "white", line: { color: BLUE, width: 2 } } },
  ], inTime ? { title: data.timeHeading } : { title: parameter.heading, type: parameter.isLog ? "log" : "linear" }, { title: series.heading });
}

function drawSobol(series, moment) {
  byId("sobol-part").hidden = !series.sobol;
  if (!series.sobol) return;
  const found = read(series.sobol, point, moment), count = series.inputs.length;
  for (const each of found) each.value = Math.min(Math.max(each.value, 0), 1);
  const text = (index) => (!index ? "" : index.error >= 1 ? "not known" : `${index.value.toFixed(3)} ± ${Math.max(index.error, 0.001).toFixed(3)}`);
  const body = byId("sobol");
  body.replaceChildren();
  series.inputs.forEach((name, k) => {
    const row = body.insertRow(), total = found[k], first = found[count + k], bar = document.createElement("div");
    if (first) first.value = Math.min(first.value, total.value);
    bar.className = "bar";
    for (const index of [total, first]) bar.appendChild(document.createElement("span")).style.width = `${100 * (index?.value ?? 0)}%`;
    for (const content of [name, bar, ...(first ? [text(first)] : []), text(total)]) row.insertCell().append(content);
  });
  for (const part of document.querySelectorAll(".first-order")) part.hidden = found.length === count;
}

function draw() {
  const series = current(), moment = series.times ? Number(byId("time").value) : 0;
  const found = read(series.table, point, moment), threshold = typed(byId("threshold"));
  const withUnit = (text) => `${text} ${series.unit}`.trim();
  found[STD].value = Math.max(found[STD].value, 0);
  byId("name").textContent = series.name;
  byId("unit").textContent = series.unit;
  byId("mean").textContent = withUnit(plusMinus(found[MEAN], Math.abs(found[MEAN].value)));
  byId("std").textContent = withUnit(plusMinus(found[STD], Math.abs(found[MEAN].value)));
  byId("threshold").setAttribute("aria-invalid", Number.isNaN(threshold));
  byId("chance").textContent = Number.isNaN(threshold) ? "waiting for a number, such as 85.5" : chanceText(chanceAbove(series, found, threshold));
  if (series.times) {
    byId("time-value").textContent = brief(series.times[moment], 5);
    byId("time").setAttribute("aria-valuetext", byId("time-value").textContent);
  }
  drawDensity(series, found, threshold);
  drawAlong(series, moment, found[MEAN].value);
  drawSobol(series, moment);
}

// Controls

function showParameter(k, isTyped = false) {
  const text = brief(valueOf(data.parameters[k], point[k]), 8);
  if (!isTyped) byId(`value-${k}`).value = text;
  byId(`value-${k}`).setAttribute("aria-invalid", false);
  byId("refusal").textContent = "";
  byId(`slider-${k}`).value = point[k];
  byId(`slider-${k}`).setAttribute("aria-valuetext", text);
}

const indexNear = (values, to) => values.reduce((best, each, k) => (Math.abs(each - to) < Math.abs(values[best] - to) ? k : best), 0);
const isInRange = (fraction) => fraction >= -1e-9 && fraction <= 1 + 1e-9;

function refuse(k, text) {
  const { name, low, high } = data.parameters[k], used = brief(valueOf(data.parameters[k], point[k]), 8);
  byId("refusal").textContent = `"${text}" is not a number from ${brief(low)} to ${brief(high)}, so the page shows ${name} = ${used}.`;
}

function chooseOutput() {
  const series = current(), isFixed = data.grids[series.table.grid].nodes.length === 1 && point.length > 0;
  byId("clock").hidden = !series.times;
  if (series.times) {
    byId("time").max = series.times.length - 1;
    byId("time").value = chosenTime === null ? series.times.length - 1 : indexNear(series.times, chosenTime);
  }
  data.parameters.forEach((parameter, k) => {
    if (isFixed) point[k] = parameter.start;
    byId(`slider-${k}`).disabled = byId(`value-${k}`).disabled = isFixed;
    showParameter(k);
  });
  const remark = `A history is a fit to a few runs. ${data.historyCaveat}`.trim();
  const fixed = " It would take too many solves at other parameters, so choose a plain output to move those.";
  byId("remark").textContent = series.times ? remark + (isFixed ? fixed : "") : "";
  const found = read(series.table, point, series.times ? series.times.length - 1 : 0);
  byId("threshold").value = limits.get(series.name) ?? series.threshold ?? rounded(quantileAt(series, found, 1.28), found[STD].value);
  draw();
}

// The address holds the setting, so that it can be kept, shared and returned to.

function writeAddress() {
  const series = current(), setting = new URLSearchParams({ [series.times ? "history" : "output"]: series.name });
  data.parameters.forEach((each, k) => setting.set(`at.${each.name}`, brief(valueOf(each, point[k]), 8)));
  if (chosenTime !== null) setting.set("time", chosenTime);
  if (limits.has(series.name)) setting.set("limit", limits.get(series.name));
  history.replaceState(null, "", `#${setting}`);
}

function readAddress() {
  const setting = new URLSearchParams(location.hash.slice(1)), number = (key) => Number(setting.get(key) || NaN);
  byId("output").value = Math.max(data.series.findIndex((each) => each.name === setting.get(each.times ? "history" : "output")), 0);
  const fractions = data.parameters.map((each) => fractionOf(each, number(`at.${each.name}`)));
  data.parameters.forEach((each, k) => { point[k] = isInRange(fractions[k]) ? fractions[k] : each.start; });
  chosenTime = Number.isFinite(number("time")) ? number("time") : null;
  if (setting.has("limit")) limits.set(current().name, setting.get("limit"));
  chooseOutput();
  data.parameters.forEach(({ name }, k) => {
    if (setting.has(`at.${name}`) && !isInRange(fractions[k])) refuse(k, setting.get(`at.${name}`));
  });
}

data.parameters.forEach((parameter, k) => {
  const move = (fraction, isTyped) => { point[k] = fraction; lastMoved = k; showParameter(k, isTyped); draw(); };
  const field = byId(`value-${k}`), typedFraction = () => fractionOf(parameter, typed(field));
  byId(`range-${k}`).textContent = `${brief(parameter.low)} to ${brief(parameter.high)}`;
  byId(`slider-${k}`).addEventListener("input", (event) => move(Number(event.target.value), false));
  field.addEventListener("input", () => {
    if (isInRange(typedFraction())) move(typedFraction(), true);
    else field.setAttribute("aria-invalid", true);
  });
  field.addEventListener("change", () => {
    const text = field.value, isGood = isInRange(typedFraction());
    showParameter(k);  // back to the last good value
    if (!isGood) refuse(k, text);
  });
});
byId("time").addEventListener("input", (event) => { lastMoved = "time"; chosenTime = current().times[event.target.value]; draw(); });
byId("threshold").addEventListener("input", (event) => { limits.set(current().name, event.target.value); draw(); });
byId("output").addEventListener("input", chooseOutput);
document.addEventListener("change", writeAddress);
addEventListener("hashchange", readAddress);
readAddress();
if (data.solid) showSolid(data.solid);
