// The 3-D view. It reads `view`, `scene`, `menu` and `slider` from the page.
const [colouring, showHoles, showBodies, turnable] = ["colouring", "holes", "solids", "turnable"].map(id => document.getElementById(id));
const columns = points => ({x: points.map(p => p && p[0]), y: points.map(p => p && p[1]), z: points.map(p => p && p[2])});
const BOX_EDGES = [[0, 1, 2, 3, 0, 4, 5, 6, 7, 4], [1, 5], [2, 6], [3, 7]];
const escaped = text => String(text).replace(/[&<>]/g, sign => `&#${sign.charCodeAt(0)};`);

// One true-scale box for every period. A thin vein gets some room, and the longest side sets the zoom.
const LONGEST_SIDE = 1.2, THINNEST = 0.25;
const everything = [...scene.stopes.flatMap(stope => stope.points), ...scene.lines.flat(), ...scene.holes,
                    ...scene.traces.flat(), ...scene.bodies.flatMap(body => body.points)];
const ends = [0, 1, 2].map(n => everything.reduce(([low, high], p) => [Math.min(low, p[n]), Math.max(high, p[n])], [Infinity, -Infinity]));
const longest = Math.max(...ends.map(([low, high]) => high - low));
const sides = ends.map(([low, high]) => Math.max(high - low, THINNEST * longest));
const aspectratio = Object.fromEntries(sides.map((side, n) => ["xyz"[n], LONGEST_SIDE * side / longest]));

function axis(n, name) {
  const middle = (ends[n][0] + ends[n][1]) / 2, from = scene.origin[n];
  return {range: [middle - sides[n] / 2, middle + sides[n] / 2], title: {text: from ? `${name} of ${from.toLocaleString("en")} (m)` : `${name} (m)`}};
}

function mesh(chosen, value, style) {
  const points = [], faces = [], values = [], labels = [];
  for (const k of chosen) {
    const stope = scene.stopes[k], first = points.length;
    const label = `${escaped(view.boxes[k][0])}: ${view.boxes[k][5]} ${view.unit}`;
    for (const point of stope.points) { points.push(point); values.push(value(k)); labels.push(label); }
    for (const face of stope.faces) faces.push(face.map(corner => corner + first));
  }
  const {x: i, y: j, z: k} = columns(faces);
  return {type: "mesh3d", ...columns(points), i, j, k, text: labels, hoverinfo: "text", flatshading: true,
          lighting: {ambient: 0.85, diffuse: 0.35, specular: 0}, ...(style.color ? {} : {intensity: values}), ...style};
}

const lines = (paths, color, width, name) => ({type: "scatter3d", mode: "lines", hoverinfo: "skip", name, showlegend: !!name,
  line: {color, width}, ...columns(paths.flatMap(path => [...path, null]))});

function bodyMesh(body) {
  const {x: i, y: j, z: k} = columns(body.faces);
  return {type: "mesh3d", ...columns(body.points), i, j, k, color: "#009e73", opacity: 0.18, hoverinfo: "skip", name: escaped(body.name)};
}

function assays() {
  const dots = {type: "scatter3d", mode: "markers", name: "Assays", showlegend: false, ...columns(scene.holes)};
  if (!scene.assays) return {...dots, hoverinfo: "skip", marker: {size: 1.2, color: "#0072b2"}};
  const {grades, holes, label, most} = scene.assays, colorbar = {title: {text: `Assays: ${escaped(label)}`}, len: 0.4, y: 0.2};
  return {...dots, hoverinfo: "text", text: grades.map((grade, n) => `${escaped(holes[n])}: ${grade}`),
          marker: {size: 2, color: grades, colorscale: "YlOrRd", reversescale: true, cmin: 0, cmax: most, colorbar}};
}

function turn() {
  const period = Number(slider.value), timing = view.timing[menu.selectedIndex][1], driven = scene.driven[menu.selectedIndex][1];
  const measures = {
    grade: [k => view.boxes[k][5], `E-type (${view.unit})`, "Viridis"],
    risk: [k => scene.spread[k], `P90 less P10 (${view.unit})`, "Cividis"],
    period: [k => timing[k][0], "Period", "Portland"],
  };
  const [value, title, colorscale] = measures[colouring.value], all = scene.stopes.map((_, k) => k);
  const begun = k => timing[k][0] > 0 && timing[k][0] <= period;
  const coloured = colouring.value === "period" ? begun : k => !begun(k) || period <= timing[k][1];
  const range = colouring.value === "period" ? [1, Math.max(view.periods, 2)] : all.map(value);
  const scale = {colorscale, cmin: Math.min(...range), cmax: Math.max(...range), colorbar: {title: {text: title}, len: 0.4, y: 0.7}};
  const done = (_, n) => driven[n] > 0 && driven[n] <= period;
  const traces = [
    mesh(all.filter(coloured), value, scale),
    mesh(all.filter(k => !coloured(k)), value, {color: "#bbbbbb", opacity: 0.25}),
    lines(scene.stopes.filter((stope, k) => stope.box && coloured(k)).flatMap(stope => BOX_EDGES.map(edge => edge.map(n => stope.points[n]))), "#333333", 1),
    lines(scene.lines.filter(done), "#d55e00", 5, "Development begun"),
    lines(scene.lines.filter((line, n) => !done(line, n)), "#999999", 2, "Development not begun"),
    ...(showHoles.checked ? [lines(scene.traces, "#777777", 1, "Holes"), assays()] : []),
    ...(showBodies.checked ? scene.bodies.map(bodyMesh) : []),
  ].filter(trace => trace.x.length);
  return Plotly.react(turnable, traces, {
    uirevision: "kept", margin: {l: 0, r: 0, t: 0, b: 0}, legend: {x: 0, y: 1}, showlegend: true,
    scene: {aspectmode: "manual", aspectratio, camera: {eye: scene.eye}, xaxis: axis(0, "East"), yaxis: axis(1, "North"), zaxis: axis(2, "Elevation")},
  }, {displaylogo: false, responsive: true});
}
for (const control of [menu, slider, colouring, showHoles, showBodies]) control.addEventListener("input", turn);
turn();
