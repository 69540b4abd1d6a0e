// The explorer's answer and its controls.
"use strict";

const picture = data.picture && canDraw(data.picture) ? partPicture(data.picture) : null;

// The moment at which a history's mean is highest. That is the start, unless it clearly rises.
function peakOf(series) {
  const means = data.times.map((_, n) => read(series.table, setting.point, n)[MEAN]);
  const peak = indexOfLargest(means.map((each) => each.value));
  return means[peak].value - means[peak].error > means[0].value ? peak : 0;
}

function canDraw({ isFlat }) {
  if (isFlat || document.createElement("canvas").getContext("webgl")) return true;
  byId("picture").textContent = "This browser cannot draw in 3D. The maps are in report.html.";
  byId("picture").removeAttribute("role");
  return false;
}

function showVerdict(chance, limit) {
  const verdict = byId("verdict");
  byId("limit").hidden = !limit;
  if (!limit) return;
  const [isMet, isMissed] = [chance.high <= limit.bound, chance.low > limit.bound];
  byId("bound").textContent = `${brief(100 * limit.bound)}%`;
  verdict.textContent = isMissed ? "is NOT met" : isMet ? `appears to be met${limit.isForTheMesh ? " on this mesh" : ""}` : "is too close to tell";
  verdict.className = isMet ? "met" : "missed";
}

function showPeak(series) {
  byId("peak").hidden = !series.isHistory;
  if (!series.isHistory) return;
  const moment = peakOf(series), found = read(series.table, setting.point, moment)[MEAN];
  byId("peak").textContent = `Its mean peaks at about t = ${timeText(moment)}, with ${withUnit(plusMinus(found, Math.abs(found.value)), series.unit)}.`;
}

function drawOutput() {
  const series = current(), { point, moment } = setting, found = read(series.table, point, moment);
  const threshold = typed(byId("threshold").value), isNumber = Number.isFinite(threshold), size = Math.abs(found[MEAN].value);
  const chance = isNumber && chanceAbove(series, point, moment, threshold), line = lineOf(series);
  const limit = series.limits.find((each) => each.threshold === threshold);
  found[STD].value = Math.max(found[STD].value, 0);
  byId("name").textContent = series.isHistory ? `${series.name} at t = ${timeText(moment)}` : series.name;
  byId("unit").textContent = series.unit;
  byId("mean").textContent = withUnit(plusMinus(found[MEAN], size), series.unit);
  byId("std").textContent = withUnit(plusMinus(found[STD], size), series.unit);
  byId("threshold").setAttribute("aria-invalid", !isNumber);
  byId("chance").textContent = isNumber ? chanceText(chance) : "waiting for a number, such as 85.5";
  showVerdict(chance, limit);
  showPeak(series);
  byId("along-part").hidden = !line;
  byId("risk-part").hidden = !line || !isNumber;
  drawDensity(series, found, threshold);
  if (line) drawAlong(series, line, found[MEAN].value, threshold);
  if (line && isNumber) drawRisk(series, line, chance, threshold, limit);
  drawSobol(series);
}

function drawPicture() {
  picture?.draw(picture.compute());
}

function draw() {
  if (data.times) {
    byId("time").value = setting.moment;
    byId("time-value").textContent = brief(data.times[setting.moment], 5);
    byId("time").setAttribute("aria-valuetext", timeText(setting.moment));
  }
  drawOutput();
  if (data.picture?.followsParameters || data.picture?.followsTime) drawPicture();
}

function showParameter(k, isTyped = false) {
  const text = brief(valueOf(data.parameters[k], setting.point[k]), 8);
  if (!isTyped) byId(`value-${k}`).value = text;
  byId(`value-${k}`).setAttribute("aria-invalid", false);
  byId("refusal").textContent = "";
  byId(`slider-${k}`).value = setting.point[k];
  byId(`slider-${k}`).setAttribute("aria-valuetext", text);
}

function chooseOutput() {
  const series = current(), isFixed = !followsParameters(series.table) && data.parameters.length > 0;
  byId("clock").hidden = !series.isHistory && !data.picture?.followsTime;
  data.parameters.forEach((parameter, k) => {
    if (isFixed) setting.point[k] = parameter.start;
    byId(`slider-${k}`).disabled = byId(`value-${k}`).disabled = isFixed;
    showParameter(k);
  });
  byId("remark").textContent = [
    series.isHistory && `A history is a fit to a few runs. ${data.historyCaveat}`,
    series.isHistory && data.series.some((each) => each.name === series.name && each.limits.length) && `For the case's limit, choose the output ${series.name} itself.`,
    series.isHistory && isFixed && "It would take too many solves at other parameters, so choose a plain output to move those.",
    !series.isHistory && !byId("clock").hidden && "This output is one number for a whole run, so the time moves the picture alone.",
  ].filter(Boolean).join(" ");
  if (series.threshold === null && !setting.thresholds.has(series.name)) {
    const found = read(series.table, setting.point, setting.moment);
    setting.thresholds.set(series.name, rounded(quantileAt(series, found, 1.28), found[STD].value));
  }
  byId("threshold").value = setting.thresholds.get(series.name) ?? series.threshold;
  draw();
}

function followAddress() {
  const refusals = readAddress();
  chooseOutput();
  if (!data.picture?.followsParameters && !data.picture?.followsTime) drawPicture();
  byId("refusal").textContent = refusals.join(" ");
}

data.parameters.forEach((parameter, k) => {
  const field = byId(`value-${k}`), typedFraction = () => fractionOf(parameter, typed(field.value));
  function move(fraction, isTyped) {
    setting.point[k] = fraction;
    setting.lastMoved = k;
    showParameter(k, isTyped);
    draw();
  }
  byId(`range-${k}`).textContent = `${brief(parameter.low)} to ${brief(parameter.high)}`;
  byId(`slider-${k}`).addEventListener("input", (event) => move(Number(event.target.value), false));
  field.addEventListener("input", () => {
    if (isInRange(typedFraction())) move(typedFraction(), true);
    else field.setAttribute("aria-invalid", true);
  });
  field.addEventListener("change", () => {
    const text = field.value, isGood = isInRange(typedFraction());
    showParameter(k);  // back to the last good value
    if (!isGood) byId("refusal").textContent = refusalOf(k, text);
  });
});
byId("time").addEventListener("input", (event) => {
  Object.assign(setting, { moment: Number(event.target.value), lastMoved: "time" });
  draw();
});
byId("threshold").addEventListener("input", (event) => {
  setting.thresholds.set(current().name, event.target.value);
  drawOutput();
});
byId("output").addEventListener("input", chooseOutput);
for (const control of PICTURE_CONTROLS) control.addEventListener("input", drawPicture);
document.addEventListener("change", writeAddress);
addEventListener("hashchange", followAddress);
// The keyboard's focus must not hide under the sticky controls.
document.querySelector("main").addEventListener("focusin", ({ target }) => {
  const hidden = byId("controls").getBoundingClientRect().bottom + 8 - target.getBoundingClientRect().top;
  if (hidden > 0) scrollBy(0, -hidden);
});
followAddress();
