// The charts of one output: its density, its mean and its risk along a slider, and its Sobol indices.
"use strict";

const BLUE = "#0072b2", SKY = "#a9d6f2", RED = "#d55e00", PALE_RED = "#f0b48a";

function plot(id, traces, across, up, shapes = []) {
  const axis = ({ title, ...others }) => ({ title: { text: plain(title) }, fixedrange: true, zeroline: false, ...others });
  const layout = { font: FONT, showlegend: false, margin: { l: 70, r: 15, t: 5, b: 48 }, bargap: 0, barmode: "overlay" };
  Plotly.react(id, traces, { ...layout, xaxis: axis(across), yaxis: axis(up), shapes }, PLOT_OPTIONS);
}

const edge = (x, y) => ({ x, y, mode: "lines", line: { width: 0 }, hoverinfo: "skip" });
const band = (x, low, high, fillcolor) => [edge(x, low), { ...edge(x, high), fill: "tonexty", fillcolor }];
const curve = (x, y, color) => ({ x, y, mode: "lines", line: { color }, hoverinfo: "x+y" });
const ring = (x, y, color) => ({
  x: [x], y: [y], mode: "markers", cliponaxis: false, hoverinfo: "skip",
  marker: { size: 10, color: "white", line: { color, width: 2 } },
});
const level = (x, y, name, color, dash) => ({
  name, x: [x[0], x.at(-1)], y: [y, y], mode: "lines+text", text: [name, ""], textposition: "top right",
  textfont: { color }, line: { color, dash, width: 2 }, cliponaxis: false, hoverinfo: "skip",
});

function drawDensity(series, found, threshold) {
  const quantiles = quantilesOf(found), low = quantileAt(series, found, -2.99), high = quantileAt(series, found, 2.99);
  const bins = 36, width = (high - low > ROUND_OFF * Math.abs(high) ? high - low : Math.abs(high) / 100 || 1) / (bins - 1);
  const x = Array.from({ length: bins }, (_, k) => low + k * width);
  const share = (value) => above(series, quantiles, value);
  const y = x.map((middle) => (share(middle - width / 2) - share(middle + width / 2)) / width);
  const rule = (at, color, dash) => ({ type: "line", x0: at, x1: at, yref: "paper", y0: 0, y1: 1, line: { color, dash, width: 2 } });
  const shapes = [rule(found[MEAN].value, BLUE, "solid")];
  if (Math.abs(threshold - (low + high) / 2) < 1.5 * (high - low)) shapes.push(rule(threshold, RED, "dot"));
  const bars = { type: "bar", x, y, hoverinfo: "skip", marker: { color: x.map((each) => (each > threshold ? PALE_RED : SKY)) } };
  plot("density", [bars], { title: series.heading }, { title: "probability density" }, shapes);
  const digitsOf = Math.max(found[STD].value / 5, ROUND_OFF ** 0.5 * Math.abs(high));
  const [q5, q50, q95] = [-1.645, 0, 1.645].map((score) => rounded(quantileAt(series, found, score), digitsOf));
  byId("quantiles").textContent = `The 5%, 50% and 95% quantiles are about ${q5}, ${q50} and ${q95}. The blue line is the mean.`;
}

// The settings along the slider that was last moved, or null if the output follows none.
function lineOf(series) {
  const { point, moment, lastMoved } = setting, follows = followsParameters(series.table);
  if (series.isHistory && !(follows && Number.isInteger(lastMoved))) {
    const stops = data.times.map((_, n) => [point, n]);
    return { x: data.times, stops, here: data.times[moment], axis: { title: data.timeHeading } };
  }
  if (!follows) return null;
  const k = Number.isInteger(lastMoved) ? lastMoved : 0, parameter = data.parameters[k];
  const steps = Array.from({ length: 51 }, (_, n) => n / 50);
  return {
    x: steps.map((t) => valueOf(parameter, t)),
    stops: steps.map((t) => [point.map((c, d) => (d === k ? t : c)), moment]),
    here: valueOf(parameter, point[k]),
    axis: { title: parameter.heading, type: parameter.isLog ? "log" : "linear" },
  };
}

function drawAlong(series, line, mean, threshold) {
  const found = line.stops.map((stop) => read(series.table, ...stop));
  const [low, high] = [-1.645, 1.645].map((score) => found.map((each) => quantileAt(series, each, score)));
  const [least, most] = [Math.min(...low), Math.max(...high)];
  const isNear = (y) => Math.abs(y - (least + most) / 2) < 1.5 * (most - least);
  plot("along", [
    ...band(line.x, low, high, SKY),
    curve(line.x, found.map((each) => each[MEAN].value), BLUE),
    ...[threshold].filter(isNear).map((y) => level(line.x, y, "threshold", RED, "dot")),
    ...series.limits.filter((each) => each.threshold === null && isNear(each.bound)).map((each) => level(line.x, each.bound, "limit", "black", "dash")),
    ring(line.here, mean, BLUE),
  ], line.axis, { title: series.heading });
}

function drawRisk(series, line, chance, threshold, limit) {
  const found = line.stops.map((stop) => chanceAbove(series, ...stop, threshold));
  if (!limit && !found.some((each) => each.value)) {  // a bound alone would draw as a level risk
    byId("risk-part").hidden = true;
    return;
  }
  const known = [...found.map((each) => each.value || each.high), limit?.bound ?? 1];
  const floor = Math.max(Math.min(...known), Math.min(limit?.bound / 1000 || 1, 1e-7)) / 3;
  plot("risk", [
    ...band(line.x, found.map((each) => Math.max(each.low, floor)), found.map((each) => Math.max(each.high, floor)), PALE_RED),
    curve(line.x, found.map((each) => each.value || null), RED),
    ...(limit ? [level(line.x, limit.bound, "limit", "black", "dash")] : []),
    ring(line.here, Math.max(chance.value || chance.high, floor), RED),
  ], line.axis, {
    title: `probability above ${withUnit(brief(threshold), series.unit)}`,
    type: "log", range: [Math.log10(floor), 0.2], tickformat: ".1~p", automargin: true, dtick: floor < 1e-7 ? 2 : 1,
  });
}

function drawSobol(series) {
  byId("sobol-part").hidden = !series.sobol;
  if (!series.sobol) return;
  const found = read(series.sobol, setting.point, setting.moment), count = series.inputs.length;
  for (const each of found) each.value = Math.min(Math.max(each.value, 0), 1);
  const text = (index) => (index.error >= 1 ? "not known" : `${index.value.toFixed(3)} ± ${Math.max(index.error, 0.001).toFixed(3)}`);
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
