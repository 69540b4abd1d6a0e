// The statistics at any point of the parameters, interpolated between the nodes of their tables.
"use strict";

const [MEAN, STD, FAILED, QUANTILES] = [0, 1, 2, 3];  // a table's statistics
const LEAST_BOUND = 1e-6;  // that is claimed between points at which no failure was found

function unpackTable(table) {
  if (!table) return;
  table.values = unpacked(table.values, Float64Array);
  table.errors = unpacked(table.errors, Float32Array);
}

for (const grid of data.grids) grid.inverse = unpacked(grid.inverse, Float64Array);
for (const series of data.series) [series.table, series.sobol, ...series.risks.map((each) => each.scores)].forEach(unpackTable);

const distance = (node, x) => Math.hypot(...node.map((c, d) => c - x[d]));
const followsParameters = (table) => data.grids[table.grid].nodes.length > 1;

// Each node's weight in a polyharmonic spline, and the nodes whose errors count here.
function weights(grid, x) {
  const distances = grid.nodes.map((node) => distance(node, x));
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
function read(table, x, moment = 0) {
  const { shares, nearest } = weights(data.grids[table.grid], x), [, times, width] = table.shape;
  return Array.from({ length: width }, (_, k) => {
    const at = (node) => (node * times + (times > 1 ? moment : 0)) * width + k, origin = table.values[at(nearest[0])];
    const value = shares.reduce((sum, share, node) => sum + share * (table.values[at(node)] - origin), origin);
    return { value, error: Math.max(...nearest.map((node) => table.errors[at(node)])) };
  });
}

// The normal law's upper tail, by the formulas 26.2.17 and 26.2.14 of Abramowitz and Stegun.
function normalTail(score) {
  const x = Math.abs(score), t = 1 / (1 + 0.2316419 * x);
  const ratio = x < 3
    ? [1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.31938153].reduce((sum, c) => (sum + c) * t, 0)
    : [8, 7, 6, 5, 4, 3, 2, 1].reduce((rest, k) => x + k / rest, x) ** -1;
  const tail = ratio * Math.exp(-x * x / 2) / Math.sqrt(2 * Math.PI);
  return score < 0 ? 1 - tail : tail;
}

// The quantiles, each moved by so many times its error.
const quantilesOf = (found, shift = 0) =>
  found.slice(QUANTILES).map((each) => each.value + shift * each.error).sort((a, b) => a - b);

function quantileAt(series, found, score) {
  const quantiles = quantilesOf(found), place = (score - series.scores[0]) / (series.scores[1] - series.scores[0]);
  const k = Math.floor(place);
  return quantiles[k] + (place - k) * (quantiles[k + 1] - quantiles[k]);
}

// The share above a value. `side` is 1 for an upper bound and -1 for a lower one.
function above(series, quantiles, value, side = 0) {
  const scores = series.scores, k = quantiles.findIndex((each) => each > value);
  if (k === 0) return side < 0 ? normalTail(scores[0]) : 1;
  if (k < 0) return side > 0 ? normalTail(scores.at(-1)) : 0;
  const t = series.isLumpy && side ? (1 - side) / 2 : (value - quantiles[k - 1]) / (quantiles[k] - quantiles[k - 1]);
  return normalTail(scores[k - 1] + t * (scores[k] - scores[k - 1]));
}

function chanceFromQuantiles(series, found, threshold) {
  const [low, middle, high] = [-1, 0, 1].map((side) => above(series, quantilesOf(found, side), threshold, side));
  const sampling = (p) => 2 * Math.sqrt(p * (1 - p) / series.rows) + 1 / series.rows, failed = found[FAILED].error;
  return { value: middle, low: Math.max(low - sampling(low) - failed, 0), high: Math.min(high + sampling(high) + failed, 1) };
}

// The probability from sampled tails, or null. Near points that have only a bound, it is a bound.
function chanceFromTails(risk, x) {
  const sharp = (risk.scores ? data.grids[risk.scores.grid].nodes : []).map((node) => ({ node }));
  const near = [...sharp, ...risk.bounds].sort((a, b) => distance(a.node, x) - distance(b.node, x));
  const around = near.slice(0, 2 * x.length + 1), isExact = distance(near[0].node, x) < 1e-9;
  const sampled = (node) => {
    const [{ value, error }] = read(risk.scores, node);
    return { value: normalTail(value), low: normalTail(value + error), high: normalTail(value - error) };
  };
  if (near[0].high === undefined) return sampled(x);
  if (isExact) return { value: 0, low: 0, high: near[0].high };
  if (!risk.scores && near.length <= around.length) return null;
  return { value: 0, low: 0, high: Math.max(LEAST_BOUND, ...around.map((each) => each.high ?? sampled(each.node).high)) };
}

// The probability above a threshold, from whichever table knows it better.
function chanceAbove(series, x, moment, threshold) {
  const bulk = chanceFromQuantiles(series, read(series.table, x, moment), threshold);
  const risk = series.risks.find((each) => each.threshold === threshold), tail = risk && chanceFromTails(risk, x);
  return tail && tail.high - tail.low < bulk.high - bulk.low ? tail : bulk;
}
