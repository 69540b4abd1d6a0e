// A field on a 2D mesh, as an image on flat axes.
"use strict";

const PIXELS = 560, LEAST_PIXELS = 60;  // along the longer side, and along the shorter
const MOST_SLENDER = 6;  // a longer part is stretched, or it would be a mere line

// The field's values at the middles of pixels, row by row, with NaN outside the triangles.
function rasterised(points, triangles, values, counts, sizes) {
  const [across, up] = counts, image = new Float32Array(across * up).fill(NaN);
  const place = (p, d) => points[3 * p + d] * counts[d] / sizes[d] - 0.5;
  for (let start = 0; start < triangles.length; start += 3) {
    const a = triangles[start], b = triangles[start + 1], c = triangles[start + 2];
    const x = place(a, 0), y = place(a, 1);
    const bx = place(b, 0) - x, by = place(b, 1) - y, cx = place(c, 0) - x, cy = place(c, 1) - y, area = bx * cy - by * cx;
    const right = Math.min(x + Math.max(0, bx, cx), across - 1), top = Math.min(y + Math.max(0, by, cy), up - 1);
    for (let row = Math.max(Math.ceil(y + Math.min(0, by, cy)), 0); row <= top; row++) {
      for (let column = Math.max(Math.ceil(x + Math.min(0, bx, cx)), 0); column <= right; column++) {
        const u = ((column - x) * cy - (row - y) * cx) / area, v = (bx * (row - y) - by * (column - x)) / area;
        if (Math.min(u, v, 1 - u - v) > -1e-6) image[row * across + column] = (1 - u - v) * values[a] + u * values[b] + v * values[c];
      }
    }
  }
  return Array.from({ length: up }, (_, row) => image.subarray(row * across, (row + 1) * across));
}

// A function from a frame to Plotly's trace and layout.
function flatView(picture, triangles) {
  const { origin } = picture, largest = Math.max(...picture.sizes), sizes = picture.sizes.slice(0, 2);
  const counts = sizes.map((size) => Math.max(Math.round(PIXELS * size / largest), LEAST_PIXELS));
  const [dx, dy] = sizes.map((size, d) => size / counts[d]), unit = data.units.coordinates;
  const axis = (name, d) => ({
    title: { text: plain(unit ? `${name} [${unit}]` : name) }, range: [origin[d], origin[d] + sizes[d]],
    constrain: "domain", fixedrange: true, showgrid: false, zeroline: false, ticks: "outside", automargin: true,
  });
  return ({ points, values, peak }) => {
    const layout = { xaxis: axis("x", 0), yaxis: axis("y", 1), margin: { l: 60, r: 10, t: 15, b: 50 } };
    if (largest < MOST_SLENDER * Math.min(...sizes)) layout.yaxis.scaleanchor = "x";
    const z = rasterised(points, triangles, values, counts, sizes);
    const trace = { type: "heatmap", z, x0: origin[0] + dx / 2, y0: origin[1] + dy / 2, dx, dy, hoverongaps: false, zsmooth: "fast" };
    const [x, y] = sizes.map((size, d) => origin[d] + Math.min(Math.max(points[3 * peak + d], 0), size));  // or round-off hides it
    return { trace, layout, holder: layout, mark: { x, y } };
  };
}
