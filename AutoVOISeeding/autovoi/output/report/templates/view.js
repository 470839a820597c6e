// The 3D view. Its axes are the world's: x to the patient's right, y to the front and z up, so nothing is mirrored.

const FRAME = DATA.frame;
const EYES = { left: [-1, 0, 0], right: [1, 0, 0], front: [0, 1, 0], top: [0, -0.001, 1] };
const FIBRES_IN_ALL = 2000;
const view = byId("view");
const hasWebGl = Boolean(document.createElement("canvas").getContext("webgl"));

function cameraFrom([x, y, z]) {
  const distance = 1.45 / Math.hypot(x, y, z);
  return { eye: { x: distance * x, y: distance * y, z: distance * z }, up: { x: 0, y: 0, z: 1 } };
}
let camera = cameraFrom([-0.75, 1, 0.3]);

function fibreTrace(tract, most) {
  const numbers = unpacked(tract.fibres, Int16Array);
  const count = numbers.length / 3 / FRAME.points;
  const axes = [[], [], []];
  for (let fibre = 0; fibre < count; fibre += Math.max(Math.ceil(count / most), 1)) {
    axes.forEach((values, axis) => {
      for (let point = fibre * FRAME.points; point < (fibre + 1) * FRAME.points; point++) {
        values.push(FRAME.centre[axis] + FRAME.unit * numbers[3 * point + axis]);
      }
      values.push(null);
    });
  }
  const [x, y, z] = axes;
  return { type: "scatter3d", mode: "lines", x, y, z, meta: tract.name, showlegend: false };
}

/** Red for left and right, green for front and back, blue for up and down, as in a colour FA map. */
function directionColours({ x, y, z }) {
  return x.map((_, i) => {
    const [a, b] = [x[i - 1] == null ? i : i - 1, x[i + 1] == null ? i : i + 1];
    const step = [x, y, z].map((values) => Math.abs(values[b] - values[a]));
    const length = Math.hypot(...step) || 1;
    return `rgb(${step.map((part) => Math.round(40 + (215 * part) / length))})`;
  });
}

function solidTrace(solid, colour, opacity) {
  const [, columns, depth] = solid.shape;
  const value = Array.from(unpacked(solid.cells, Uint8Array));
  const along = (axis, index) => value.map((_, cell) => solid.corner[axis] + solid.step * index(cell));
  return {
    type: "isosurface",
    x: along(0, (cell) => Math.floor(cell / (columns * depth))),
    y: along(1, (cell) => Math.floor(cell / depth) % columns),
    z: along(2, (cell) => cell % depth),
    value,
    isomin: 110,
    isomax: 300,
    surface: { count: 2 },
    caps: { x: { show: false }, y: { show: false }, z: { show: false } },
    colorscale: [[0, colour], [1, colour]],
    showscale: false,
    opacity,
    hoverinfo: "skip",
  };
}

function letterTrace() {
  const places = [0, 0, 1, 1, 2].map((axis, index) => {
    const place = [...FRAME.centre];
    place[axis] += 1.1 * ((index === 0 || index === 2 ? FRAME.low : FRAME.high)[axis] - place[axis]);
    return place;
  });
  const [x, y, z] = [0, 1, 2].map((axis) => places.map((place) => place[axis]));
  const look = { mode: "text", textposition: "middle center", textfont: { color: "white", size: 16 } };
  return { type: "scatter3d", x, y, z, text: ["L", "R", "P", "A", "S"], ...look, hoverinfo: "skip", showlegend: false };
}

function tractTraces(tract, withRois) {
  if (!tract) {
    return DATA.tracts.map((each) => {
      const trace = fibreTrace(each, Math.max(FIBRES_IN_ALL / DATA.tracts.length, 1));
      return { ...trace, line: { color: each.colour, width: 2 }, name: plain(each.name), hoverinfo: "name" };
    });
  }
  const fibres = fibreTrace(tract, Infinity);
  const rois = (withRois ? tract.rois : []).map((roi) => {
    const isWide = ["corridor", "exclude", "within"].includes(roi.role);
    const visible = roi.role === "exclude" ? "legendonly" : true; // it may be half of the brain
    return { ...solidTrace(roi, roi.colour, isWide ? 0.07 : 0.18), name: plain(roi.title), showlegend: true, visible };
  });
  return [{ ...fibres, line: { color: directionColours(fibres), width: 2 }, hoverinfo: "skip" }, ...rois];
}

/** Shows one tract, or all. Without WebGL the still picture stays. */
async function showInView(tract, withRois) {
  if (!hasWebGl) return;
  view.querySelector(":scope > img")?.remove();
  const dot = { type: "scatter3d", mode: "markers", x: [], y: [], z: [], marker: { color: "white", size: 13 } };
  const traces = [{ ...dot, hoverinfo: "skip", showlegend: false }, letterTrace(), ...tractTraces(tract, withRois)];
  if (FRAME.lesion) traces.push({ ...solidTrace(FRAME.lesion, "#ffffff", 0.4), name: "lesion", showlegend: true });
  traces.push(solidTrace(FRAME.brain, "#9fb4c8", 0.05));
  const sizes = FRAME.high.map((high, axis) => 1.2 * (high - FRAME.low[axis]) + FRAME.brain.step);
  const scene = { camera, dragmode: "turntable", aspectmode: "manual", aspectratio: {} };
  ["x", "y", "z"].forEach((name, axis) => {
    const range = [-0.5, 0.5].map((share) => FRAME.centre[axis] + share * sizes[axis]);
    scene[`${name}axis`] = { visible: false, showspikes: false, range };
    scene.aspectratio[name] = (1.35 * sizes[axis]) / Math.max(...sizes);
  });
  const layout = { scene, margin: { l: 0, r: 0, t: 0, b: 0 }, paper_bgcolor: "#0d1117", showlegend: true };
  layout.legend = { x: 0, y: 0, font: { color: "white" }, bgcolor: "#0000" };
  await Plotly.react(view, traces, layout, settings("png"));
}

function turnView(side) {
  camera = cameraFrom(EYES[side]);
  Plotly.relayout(view, { "scene.camera": camera });
}

function markInView(place) {
  if (hasWebGl) Plotly.restyle(view, { x: [[place[0]]], y: [[place[1]]], z: [[place[2]]] }, [0]);
}
