// The picture of the part. Its fields and its shape are sums of modes, whose weights are in tables.
"use strict";

const HEAT_COLOURS = [[0, "#2b0a57"], [0.33, "#9c2964"], [0.66, "#f37819"], [1, "#fcf4a4"]];

// A field's values at the points for the present setting, and their largest error.
function fieldAt({ weights: table, modes }) {
  const [constant, ...shares] = read(table, setting.point, setting.moment);
  const count = modes.length / shares.length, values = new Float64Array(count).fill(constant.value);
  shares.forEach(({ value: share }, k) => {
    for (let n = 0, start = k * count; n < count; n++) values[n] += share * modes[start + n];
  });
  return { values, error: constant.error };
}

// A coordinate, to a thousandth of the part's size.
function coordinateText({ origin, sizes }, d, offset) {
  const step = 10 ** (Math.floor(Math.log10(Math.max(...sizes))) - 3);
  return brief(Math.round((origin[d] + offset) / step) * step, 12);
}

// A function that computes the picture for the present setting, and one that draws that.
function partPicture(picture) {
  const reference = unpacked(picture.points, Float32Array), axes = picture.isFlat ? ["x", "y"] : ["x", "y", "z"];
  const view = (picture.isFlat ? flatView : solidView)(picture, unpacked(picture.surface, Uint16Array));
  for (const field of [...picture.fields, picture.moves].filter(Boolean)) {
    unpackTable(field.weights);
    field.modes = unpacked(field.modes, Int16Array);
  }

  function compute() {
    const isSpread = byId("field").value === "1", field = picture.fields[Number(isSpread)], { values, error } = fieldAt(field);
    const points = picture.moves ? fieldAt(picture.moves).values.map((move, n) => move + reference[n]) : reference;
    const peak = indexOfLargest(values), least = values.reduce((a, b) => Math.min(a, b));
    // Differences within the picture's own error are no pattern, and have no hottest place.
    const roundOff = 1e-7 * Math.max(...field.range.map(Math.abs)) || Number.MIN_VALUE;
    const noise = Math.max(Math.min(2 * error, (field.range[1] - field.range[0]) / 500), roundOff);
    const range = byId("scale").value === "1" ? field.range : [least, Math.max(values[peak], least + 5 * noise)];
    const number = withUnit(rounded(values[peak], Math.max(3 * error, 100 * roundOff, (values[peak] - least) / 20)), data.units.temperature);
    const place = axes.map((name, d) => `${name} = ${withUnit(coordinateText(picture, d, points[3 * peak + d]), data.units.coordinates)}`);
    const word = isSpread ? "most uncertain" : data.highest, isEven = values[peak] - least < noise;
    return { ...view({ points, values, peak }), isSpread, error, range, number, place, word, isEven };
  }

  function draw({ trace, layout, holder, mark, isSpread, error, range, number, place, word, isEven }) {
    const { temperature, coordinates } = data.units, what = isSpread ? "standard deviation" : "mean";
    const [value, limit] = picture.isFlat ? ["z", "z"] : ["intensity", "c"];
    const where = axes.map((name) => `${name} = ${withUnit(`%{${name}:.4~g}`, plain(coordinates))}`).join("<br>");
    const title = plain(temperature ? `${what} [${temperature}]` : what);
    Object.assign(trace, {
      [`${limit}min`]: range[0], [`${limit}max`]: range[1], colorscale: isSpread ? "Viridis" : HEAT_COLOURS,
      hovertemplate: `<b>${withUnit(`%{${value}:.4~g}`, plain(temperature))}</b><br>${where}<extra></extra>`,
      colorbar: picture.isFlat
        ? { title: { text: title, side: "right" }, thickness: 12 }
        : { title: { text: title, side: "top" }, orientation: "h", y: 0, yanchor: "top", thickness: 12, len: 0.8 },
    });
    const label = { text: plain(`${word}: ${number}`), bgcolor: "white", bordercolor: "#1c2329", borderpad: 3 };
    holder.annotations = isEven ? [] : [{ ...mark, ...label, arrowhead: 2, arrowwidth: 2, arrowcolor: "#00a0d0", ax: 0, ay: -55 }];
    Plotly.react("picture", [trace], { ...layout, font: FONT }, PLOT_OPTIONS);
    const when = picture.followsTime ? `At t = ${timeText(setting.moment)}, the` : "The";
    byId("hottest").textContent = isEven
      ? `${when} ${what} is ${number} everywhere.`
      : `${when} ${word} place is ${place.map((each) => each.replaceAll(" ", "\u00a0")).join(", ")}, with a ${what} of ${number}.`;
    byId("picture-error").textContent = `Storing and interpolating it adds up to ${withUnit(brief(error, 1), temperature)}.`;
  }

  return { compute, draw };
}
