// The setting in the page's address, as in explore.html#h=30, so that it can be kept and shared.
"use strict";

const PICTURE_CONTROLS = ["field", "scale", "axis", "cut", "turn", "tilt"].map(byId).filter(Boolean);
const OPENING_VIEW = PICTURE_CONTROLS.map((each) => each.value);

// A parameter keeps its own name, so a key of the page's gives way with a leading "_".
const keyFor = (name) => (data.parameters.some((each) => each.name === name) ? keyFor(`_${name}`) : name);
const kindOf = (series) => keyFor(series.isHistory ? "history" : "output");

function writeAddress() {
  const series = current(), given = new URLSearchParams();
  data.parameters.forEach((each, k) => given.set(each.name, brief(valueOf(each, setting.point[k]), 8)));
  if (data.series.length > 1) given.set(kindOf(series), series.name);
  if (data.times) given.set(keyFor("time"), brief(data.times[setting.moment], 10));
  if (setting.thresholds.has(series.name)) given.set(keyFor("above"), setting.thresholds.get(series.name));
  PICTURE_CONTROLS.forEach((each, k) => {
    if (each.value !== OPENING_VIEW[k]) given.set(keyFor(each.id), each.value);
  });
  history.replaceState(null, "", `#${given}`);
}

// Take the setting from the address. Returns a sentence for each part of it that cannot be used.
function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1)), refusals = [];
  const take = (key) => { const text = given.get(key); given.delete(key); return text; };
  data.parameters.forEach((each, k) => {
    const text = take(each.name), fraction = fractionOf(each, typed(text ?? ""));
    setting.point[k] = isInRange(fraction) ? fraction : each.start;
    if (text !== null && !isInRange(fraction)) refusals.push(refusalOf(k, text));
  });
  const chosen = data.series.findIndex((each) => each.name === given.get(kindOf(each)));
  byId("output").value = Math.max(chosen, 0);
  if (chosen >= 0) take(kindOf(current()));
  if (data.times) {
    const time = typed(given.get(keyFor("time")) ?? ""), isGood = time >= 0 && time <= data.times.at(-1) * (1 + 1e-9);
    const opening = () => peakOf(current().isHistory ? current() : data.series[0]) || data.times.length - 1;
    setting.moment = isGood ? indexOfLargest(data.times.map((each) => -Math.abs(each - time))) : opening();
    if (isGood) take(keyFor("time"));
  }
  if (given.has(keyFor("above"))) setting.thresholds.set(current().name, take(keyFor("above")));
  PICTURE_CONTROLS.forEach((each, k) => {
    each.value = take(keyFor(each.id)) ?? OPENING_VIEW[k];
    if (!each.value) each.value = OPENING_VIEW[k];
  });
  return [...refusals, ...[...given].map(([key, text]) => `The address has ${key}=${text}, which this page cannot show.`)];
}

function refusalOf(k, text) {
  const { name, low, high } = data.parameters[k], used = brief(valueOf(data.parameters[k], setting.point[k]), 8);
  return `"${text}" is not a number from ${brief(low)} to ${brief(high)}, so the page shows ${name} = ${used}.`;
}
