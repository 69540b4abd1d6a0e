// A field on a 3D mesh that can be turned and cut.
"use strict";

// The triangles of all that lies above `level` along `axis`. Each corner is a share of the way
// along an edge, from the point `starts[k]` to the point `ends[k]`.
function cutAt(points, surface, cells, axis, level) {
  const mesh = { starts: [], ends: [], shares: [], i: [], j: [], k: [] };
  const count = points.length / 3, own = new Int32Array(count).fill(-1), onEdges = new Map();
  const height = (p) => points[3 * p + axis] - level;
  function corner(a, b, share) {
    mesh.starts.push(a); mesh.ends.push(b);
    return mesh.shares.push(share) - 1;
  }
  const atPoint = (a) => (own[a] < 0 ? (own[a] = corner(a, a, 0)) : own[a]);
  function onEdge(a, b) {
    const key = Math.min(a, b) * count + Math.max(a, b);
    if (!onEdges.has(key)) onEdges.set(key, corner(a, b, height(a) / (height(a) - height(b))));
    return onEdges.get(key);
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
      if (height(a) >= 0) corners.push(atPoint(a));
      if (height(a) >= 0 !== height(b) >= 0) corners.push(onEdge(a, b));
    }
    addPolygon(corners);
  }
  for (let start = 0; level > -Infinity && start < cells.length; start += 4) {
    let kept = 0;
    for (let n = start; n < start + 4; n++) kept += height(cells[n]) >= 0;
    if (kept % 4 === 0) continue;
    const cell = [...cells.subarray(start, start + 4)], below = cell.filter((p) => height(p) < 0);
    const corners = cell.filter((p) => height(p) >= 0).flatMap((a) => below.map((b) => onEdge(a, b)));
    addPolygon(corners.length === 4 ? [0, 1, 3, 2].map((n) => corners[n]) : corners);
  }
  return mesh;
}

// A function from a frame to Plotly's trace and layout.
function solidView(picture, surface) {
  const { origin, sizes } = picture, cells = unpacked(picture.cells, Uint16Array), largest = Math.max(...sizes);
  let last = {};

  function camera() {
    const turn = byId("turn").value * Math.PI / 180, tilt = byId("tilt").value * 0.9999 * Math.PI / 180;
    const across = picture.distance * Math.cos(tilt);
    return { eye: { x: across * Math.sin(turn), y: -across * Math.cos(turn), z: picture.distance * Math.sin(tilt) } };
  }

  // Round values, away from the corners, where the labels of two axes would overlap.
  function ticks(d) {
    const unit = 10 ** Math.floor(Math.log10(largest / 8)), step = unit * [1, 2, 5, 10].find((k) => k * unit >= largest / 8);
    const first = Math.ceil((origin[d] + sizes[d] / 12) / step), last = Math.floor((origin[d] + sizes[d] * 11 / 12) / step);
    return Array.from({ length: Math.max(last - first + 1, 0) }, (_, k) => Number(brief((first + k) * step, 12)));
  }

  return ({ points, values, peak }) => {
    const axis = Number(byId("axis").value), level = byId("cut").value * sizes[axis] || -Infinity;
    const angles = `${byId("turn").value} ${byId("tilt").value}`;
    const isSame = last.axis === axis && last.level === level && (last.points === points || level === -Infinity);
    const cut = isSame ? last.cut : cutAt(points, surface, cells, axis, level);
    const scene = { aspectmode: "manual", aspectratio: {}, dragmode: "turntable" };
    scene.camera = last.angles === angles ? byId("picture").layout.scene.camera : camera();  // a drag is kept
    last = { axis, level, points, cut, angles };
    byId("cut-value").textContent = level > 0 ? coordinateText(picture, axis, level) : "none";

    const between = (array, stride, d, offset) => Float64Array.from(cut.shares, (t, n) =>
      offset + (1 - t) * array[stride * cut.starts[n] + d] + t * array[stride * cut.ends[n] + d]);
    const trace = {
      type: "mesh3d", i: cut.i, j: cut.j, k: cut.k, intensity: between(values, 1, 0, 0), flatshading: true,
      lighting: { ambient: 0.85, diffuse: 0.25, specular: 0, facenormalsepsilon: 0 },
    };
    const mark = {};
    ["x", "y", "z"].forEach((name, d) => {
      const size = sizes[d] || largest / 100, low = origin[d] - size / 100;
      trace[name] = between(points, 3, d, origin[d]);
      mark[name] = origin[d] + points[3 * peak + d];
      scene[`${name}axis`] = { range: [low, low + 1.02 * size], visible: sizes[d] > 0, tickvals: ticks(d), showspikes: false, tickfont: { size: 11 } };
      scene.aspectratio[name] = size / largest;
    });
    return { trace, mark, holder: scene, layout: { scene, margin: { l: 0, r: 0, t: 0, b: 70 } } };
  };
}
