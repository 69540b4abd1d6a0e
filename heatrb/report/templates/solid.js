// What the page's scripts share, and the temperature on a mesh that can be turned and cut.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const unpacked = (text, Kind) => new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
// Plotly reads tags and templates in a label, and a user's text must stay text.
const plain = (text) => text.replace(/[&<>%$]/g, (c) => `&#${c.charCodeAt(0)};`);
const FONT = { family: "system-ui, sans-serif", size: 13, color: "#1c2329" };

function showSolid(solid) {
  const points = unpacked(solid.points, Float32Array), fields = unpacked(solid.fields, Float32Array);
  const surface = unpacked(solid.surface, Uint16Array), cells = unpacked(solid.cells, Uint16Array);
  const count = points.length / 3, sizes = [0, 0, 0];
  points.forEach((x, k) => { sizes[k % 3] = Math.max(sizes[k % 3], x); });
  const largest = Math.max(...sizes);

  // The triangles of all that lies above `level` along `axis`.
  function cutAt(axis, level, field) {
    const mesh = { x: [], y: [], z: [], intensity: [], i: [], j: [], k: [] }, known = new Map();
    const height = (p) => points[3 * p + axis] - level;
    function vertex(a, b) {  // the point a if b is the same, and else where their edge is cut
      const key = Math.min(a, b) * count + Math.max(a, b);
      if (!known.has(key)) {
        const t = a === b ? 0 : height(a) / (height(a) - height(b));
        known.set(key, mesh.x.length);
        ["x", "y", "z"].forEach((name, d) =>
          mesh[name].push(solid.origin[d] + (1 - t) * points[3 * a + d] + t * points[3 * b + d]));
        mesh.intensity.push((1 - t) * field[a] + t * field[b]);
      }
      return known.get(key);
    }
    function addPolygon(corners) {
      for (let n = 2; n < corners.length; n++) {
        mesh.i.push(corners[0]); mesh.j.push(corners[n - 1]); mesh.k.push(corners[n]);
      }
    }
    for (let start = 0; start < surface.length; start += 3) {
      const corners = [];
      for (let n = 0; n < 3; n++) {
        const a = surface[start + n], b = surface[start + (n + 1) % 3];
        if (height(a) >= 0) corners.push(vertex(a, a));
        if (height(a) >= 0 !== height(b) >= 0) corners.push(vertex(a, b));
      }
      addPolygon(corners);
    }
    for (let start = 0; level > 0 && start < cells.length; start += 4) {
      const above = [], below = [];
      for (let n = start; n < start + 4; n++) (height(cells[n]) >= 0 ? above : below).push(cells[n]);
      const corners = above.flatMap((a) => below.map((b) => vertex(a, b)));
      addPolygon(corners.length === 4 ? [0, 1, 3, 2].map((n) => corners[n]) : corners);
    }
    return mesh;
  }

  function camera() {
    const turn = byId("turn").value * Math.PI / 180, tilt = byId("tilt").value * 0.9999 * Math.PI / 180;
    const distance = cells.length ? 1.25 * Math.hypot(...sizes) / largest + 0.3 : 1.6;
    const across = distance * Math.cos(tilt);
    return { eye: { x: across * Math.sin(turn), y: -across * Math.cos(turn), z: distance * Math.sin(tilt) } };
  }

  function draw() {
    const which = Number(byId("field").value), axis = Number(byId("axis").value);
    const field = fields.subarray(which * count, (which + 1) * count), level = byId("cut").value * sizes[axis];
    const title = (which ? "std" : "mean") + (data.temperatureUnit ? ` [${data.temperatureUnit}]` : "");
    const step = 10 ** (Math.floor(Math.log10(sizes[axis])) - 2);
    byId("cut-value").textContent = level ? Number((Math.round((solid.origin[axis] + level) / step) * step).toPrecision(12)) : "none";
    const trace = {
      type: "mesh3d", ...cutAt(axis, level, field), flatshading: true,
      cmin: field.reduce((a, b) => Math.min(a, b)), cmax: field.reduce((a, b) => Math.max(a, b)),
      colorscale: which ? "Viridis" : [[0, "#2b0a57"], [0.33, "#9c2964"], [0.66, "#f37819"], [1, "#fcf4a4"]],
      lighting: { ambient: cells.length ? 0.75 : 1, diffuse: cells.length ? 0.4 : 0, specular: 0, facenormalsepsilon: 0 },
      colorbar: { title: { text: plain(title), side: "top" }, orientation: "h", y: 0, yanchor: "top", thickness: 12, len: 0.8 },
      hovertemplate: "%{intensity:.5g}<extra></extra>",
    };
    const scene = { aspectmode: "manual", aspectratio: {}, dragmode: "turntable" };
    scene.camera = byId("solid").layout?.scene.camera ?? camera();
    ["x", "y", "z"].forEach((name, d) => {
      const size = sizes[d] || largest / 100, low = solid.origin[d] - size / 100;
      scene[`${name}axis`] = { range: [low, low + 1.02 * size], visible: sizes[d] > 0, nticks: 5, showspikes: false };
      scene.aspectratio[name] = size / largest;
    });
    const layout = { scene, font: FONT, margin: { l: 0, r: 0, t: 0, b: 70 } };
    Plotly.react("solid", [trace], layout, { responsive: true, displayModeBar: false, scrollZoom: false });
  }

  const probe = document.createElement("canvas");
  if (!probe.getContext("webgl")) {
    byId("solid").textContent = "This browser cannot draw in 3D. The maps are in report.html.";
    byId("solid").removeAttribute("role");
    return;
  }
  for (const id of ["field", "axis", "cut"]) byId(id).addEventListener("input", draw);
  for (const id of ["turn", "tilt"]) {
    byId(id).addEventListener("input", () => Plotly.relayout("solid", { "scene.camera": camera() }));
  }
  draw();
}
