// The 3-D view. It reads `view`, `scene`, `menu` and `slider` from the page.
const [colouring, showHoles, turnable] = ["colouring", "holes", "turnable"].map(id => document.getElementById(id));
const columns = points => ({x: points.map(p => p && p[0]), y: points.map(p => p && p[1]), z: points.map(p => p && p[2])});
const BOX_EDGES = [[0, 1, 2, 3, 0, 4, 5, 6, 7, 4], [1, 5], [2, 6], [3, 7]];
const escaped = text => String(text).replace(/[&<>]/g, sign => `&#${sign.charCodeAt(0)};`);

function mesh(chosen, value, style) {
  const points = [], faces = [], values = [], labels = [];
  for (const k of chosen) {
    const stope = scene.stopes[k], first = points.length;
    const label = `${escaped(view.boxes[k][0])}: ${view.boxes[k][5]} g/t`;
    for (const point of stope.points) { points.push(point); values.push(value(k)); labels.push(label); }
    for (const face of stope.faces) faces.push(face.map(corner => corner + first));
  }
  const {x: i, y: j, z: k} = columns(faces);
  return {type: "mesh3d", ...columns(points), i, j, k, text: labels, hoverinfo: "text", flatshading: true,
          lighting: {ambient: 0.85, diffuse: 0.35, specular: 0}, ...(style.color ? {} : {intensity: values}), ...style};
}

const lines = (paths, color, width, name) => ({type: "scatter3d", mode: "lines", hoverinfo: "skip", name, showlegend: !!name,
  line: {color, width}, ...columns(paths.flatMap(path => [...path, null]))});

function turn() {
  const period = Number(slider.value), timing = view.timing[menu.selectedIndex][1], driven = scene.driven[menu.selectedIndex][1];
  const measures = {
    grade: [k => view.boxes[k][5], "E-type (g/t)", "Viridis"],
    risk: [k => scene.spread[k], "P90 less P10 (g/t)", "Cividis"],
    period: [k => timing[k][0], "Period", "Portland"],
  };
  const [value, title, colorscale] = measures[colouring.value], all = scene.stopes.map((_, k) => k);
  const begun = k => timing[k][0] > 0 && timing[k][0] <= period;
  const coloured = colouring.value === "period" ? begun : k => !begun(k) || period <= timing[k][1];
  const range = colouring.value === "period" ? [1, Math.max(view.periods, 2)] : all.map(value);
  const scale = {colorscale, cmin: Math.min(...range), cmax: Math.max(...range), colorbar: {title: {text: title}, len: 0.6}};
  const done = (_, n) => driven[n] > 0 && driven[n] <= period;
  const traces = [
    mesh(all.filter(coloured), value, scale),
    mesh(all.filter(k => !coloured(k)), value, {color: "#bbbbbb", opacity: 0.25}),
    lines(scene.stopes.filter((stope, k) => stope.box && coloured(k)).flatMap(stope => BOX_EDGES.map(edge => edge.map(n => stope.points[n]))), "#333333", 1),
    lines(scene.lines.filter(done), "#d55e00", 5, "Development begun"),
    lines(scene.lines.filter((line, n) => !done(line, n)), "#999999", 2, "Development not begun"),
    {type: "scatter3d", mode: "markers", name: "Samples", hoverinfo: "skip", marker: {size: 1.2, color: "#0072b2"},
     ...columns(showHoles.checked ? scene.holes : [])},
  ].filter(trace => trace.x.length);
  const axis = (name, from) => ({title: {text: from ? `${name} of ${from.toLocaleString("en")} (m)` : `${name} (m)`}});
  return Plotly.react(turnable, traces, {
    uirevision: "kept", margin: {l: 0, r: 0, t: 0, b: 0}, legend: {x: 0, y: 1}, showlegend: true,
    scene: {aspectmode: "data", camera: {eye: scene.eye}, xaxis: axis("East", scene.origin[0]), yaxis: axis("North", scene.origin[1]), zaxis: axis("Elevation", 0)},
  }, {displaylogo: false, responsive: true});
}
for (const control of [menu, slider, colouring, showHoles]) control.addEventListener("input", turn);
turn();
