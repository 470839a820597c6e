// A scan's report: the data's charts, and the table, view and profiles, which follow one choice of tract.

const TRACTS = new Map(DATA.tracts.map((tract) => [tract.name, tract]));
const SIZE = "cross_section_mm2";
let chosen = null, deviation = null;

const newChart = (parent) => parent.appendChild(document.createElement("div"));
const titled = (text, more = {}) => ({ title: { text }, ...more });

function drawData({ shells, volumes }) {
  const parent = byId("data-charts");
  // All are made first, so that each chart is drawn at its final width.
  const places = Array.from({ length: (shells ? 1 : 0) + (volumes ? 2 : 0) }, () => newChart(parent));
  if (shells) {
    const traces = shells.map(({ b, x, y }, index) => {
      return { x, y, mode: "markers", name: `b = ${b}`, marker: { color: COLOURS[index % 6] }, hoverinfo: "name" };
    });
    const axis = { range: [-1.05, 1.05], showgrid: false, showticklabels: false, zerolinecolor: "#ddd" };
    chart(places.shift(), traces, {
      showlegend: true,
      xaxis: titled("Gradient directions, from above", axis),
      yaxis: { ...axis, scaleanchor: "x" },
      shapes: [{ type: "circle", x0: -1, y0: -1, x1: 1, y1: 1, line: { color: "#999", width: 1 } }],
    });
  }
  if (volumes) {
    const { numbers: x, displacement, rotation, spoilt } = volumes;
    const upTo = (least, values) => ({ range: [0, 1.05 * Math.max(least, ...values)] }); // so that little looks little
    const motion = [
      { x, y: displacement, mode: "lines", name: "Displacement (mm)", line: { color: COLOURS[0] } },
      { x, y: rotation, mode: "lines", name: "Turn (degrees)", line: { color: COLOURS[1] } },
    ];
    const xaxis = () => titled("Volume");
    chart(places[0], motion, { xaxis: xaxis(), yaxis: titled("Head motion", upTo(2, [...displacement, ...rotation])) });
    const bars = [{ x, y: spoilt, type: "bar", marker: { color: COLOURS[1] } }];
    chart(places[1], bars, { xaxis: xaxis(), yaxis: titled("Spoilt slices", upTo(4, spoilt)) });
  }
}

const withTwin = (tract) => [tract, TRACTS.get(tract.opposite)].filter((each) => each?.profile);

function controlsBand(tract, measure) {
  const [low, high] = tract.profile?.controls[measure] ?? [];
  if (!low) return [];
  const middles = low.map((value, node) => (value == null ? null : (value + high[node]) / 2));
  const halves = low.map((value, node) => (high[node] - value) / 2);
  return [{ ...band(middles, halves, "#56606b"), name: "Controls", showlegend: true }];
}

/** One measure along a tract, beside the other side and over the controls' band. */
function drawProfile(element, tract, index, withSpreads, shapes = []) {
  const pair = withTwin(tract);
  const traces = pair.flatMap((each) => {
    const [means, spreads] = each.profile.values[index];
    const colour = COLOURS[each.side === "right" ? 1 : 0];
    const name = plain(each.status === "ok" ? each.name : `${each.name} (${each.status})`);
    const line = { color: colour, width: each === tract ? 2.5 : 1.5, dash: each.status === "ok" ? "solid" : "dash" };
    const bands = withSpreads && spreads ? [band(means, spreads, colour)] : [];
    return [...bands, { x0: 1, dx: 1, y: means, mode: "lines", name, line }];
  });
  const isSize = DATA.measureNames[index] === SIZE;
  const yaxis = titled(plain(DATA.measures[index]), isSize ? { rangemode: "tozero" } : {});
  const layout = { ...nodeAxis(pair[0].profile.ends), yaxis, hovermode: "x", showlegend: true, shapes };
  chart(element, [...controlsBand(tract, DATA.measureNames[index]), ...traces], layout);
}

function showDeviation(number) {
  const { tract: name, title, sentence, measure, nodes, pictures } = (deviation = DATA.deviations[number]);
  byId("deviation-title").textContent = title;
  byId("deviation-sentence").textContent = sentence;
  byId("deviation-picture").src = pictures[byId("background").selectedIndex];
  const parent = byId("deviation-profiles"), tract = TRACTS.get(name);
  if (!parent.children.length) [0, 1].forEach(() => newChart(parent));
  const stretch = { type: "rect", x0: nodes[0] - 0.5, x1: nodes[1] + 0.5, yref: "paper", y0: 0, y1: 1 };
  const shapes = [{ ...stretch, fillcolor: "#d7191c22", line: { width: 0 }, layer: "below" }];
  [measure === SIZE ? "fa" : measure, SIZE].forEach((each, place) => {
    const index = DATA.measureNames.indexOf(each);
    parent.children[place].hidden = index < 0 || !withTwin(tract).length;
    if (!parent.children[place].hidden) drawProfile(parent.children[place], tract, index, false, shapes);
  });
}

function drawProfiles(tract) {
  const pair = withTwin(tract);
  const parent = byId("profiles");
  parent.hidden = byId("profile-note").hidden = !pair.length;
  if (!pair.length) return;
  const isFirstTime = !parent.children.length;
  if (isFirstTime) DATA.measures.forEach(() => newChart(parent));
  DATA.measures.forEach((_, index) => {
    drawProfile(parent.children[index], tract, index, true);
    if (isFirstTime) parent.children[index].on("plotly_hover", ({ points }) => markNode(points[0].x));
  });
  const nodes = pair.every((each) => each.profile.corresponds)
    ? "A node is the same place in everyone, and blank where the tract does not reach."
    : "This tract has no centre line, so its nodes are only shares of its length, and other places in other scans.";
  byId("profile-note").textContent = `A coloured band is one standard deviation over the fibres. ${nodes} Point at one to see it in the view.`;
}

function markNode(node) {
  const place = chosen?.profile?.places.map((values) => values[node - 1]);
  if (place && place[0] != null) markInView(place);
}

function listRois(tract) {
  const line = byId("chosen-rois");
  line.replaceChildren(tract.rois.length ? "Its regions of interest (ROIs): " : "");
  for (const roi of tract.rois) {
    const swatch = Object.assign(document.createElement("span"), { className: "swatch" });
    swatch.style.background = roi.colour;
    line.append(swatch, `${roi.title} `);
  }
}

function choose(name) {
  chosen = TRACTS.get(name) ?? null;
  markRows(name);
  byId("chosen").hidden = !chosen;
  if (chosen) {
    const { title, status, reason, picture } = chosen;
    byId("chosen-title").textContent = title && title !== name ? `${name}: ${title}` : name;
    byId("chosen-deviation").textContent = chosen.deviation;
    byId("chosen-deviation").hidden = !chosen.deviation;
    byId("chosen-reason").textContent = status === "ok" ? reason : `${status}: ${reason}`;
    byId("chosen-reason").hidden = status === "ok" && !reason;
    byId("chosen-picture").hidden = !picture;
    if (picture) byId("chosen-picture").src = picture;
    listRois(chosen);
    drawProfiles(chosen);
  }
  return showInView(chosen, byId("rois")?.checked);
}

if (DATA.deviations.length) {
  showDeviation(0);
  byId("background").addEventListener("change", () => showDeviation(DATA.deviations.indexOf(deviation)));
  for (const link of document.querySelectorAll("[data-deviation]")) {
    link.addEventListener("click", () => {
      showDeviation(Number(link.dataset.deviation));
      choose(deviation.tract);
    });
  }
}
drawData(DATA.charts);
searchable(byId("search"), byId("bundles"), (name) => TRACTS.get(name).title);
onChoice((name, element) => {
  choose(name);
  if (element.closest("#lesion")) byId("tracts").scrollIntoView();
});
byId("all").addEventListener("click", () => choose(null));
byId("rois")?.addEventListener("change", () => choose(chosen?.name));
for (const button of document.querySelectorAll("[data-from]")) {
  button.addEventListener("click", () => turnView(button.dataset.from));
}
byId("view-controls").hidden = !hasWebGl;
choose(null).then(() => {
  if (!hasWebGl) return;
  view.on("plotly_relayout", (change) => (camera = change["scene.camera"] ?? camera));
  // Plotly reports a click as soon as the button goes down, which is also how a turn starts.
  let pointedAt = null, pressedAt = [0, 0];
  view.on("plotly_hover", ({ points }) => (pointedAt = points[0].data.meta));
  view.on("plotly_unhover", () => (pointedAt = null));
  view.addEventListener("pointerdown", (event) => (pressedAt = [event.clientX, event.clientY]));
  view.addEventListener("pointerup", (event) => {
    const hasMoved = Math.hypot(event.clientX - pressedAt[0], event.clientY - pressedAt[1]) > 3;
    if (!chosen && pointedAt && !hasMoved) choose(pointedAt);
  });
});
