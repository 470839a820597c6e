// A cohort's page: the group's profiles with each scan on them, and the scans' quality.

const OUTLIERS = new Set(DATA.outliers);
const EVERYONE = DATA.scans.map((_, index) => index);
const plot = byId("group-profile");
let chosen = -1;

/** Each scan's values, with null for a blank. */
function linesOf(profile) {
  const levels = unpacked(profile.levels, Uint8Array);
  const count = levels.length / DATA.scans.length;
  const value = (level) => (level ? profile.low + (level - 1) * profile.step : null);
  return EVERYONE.map((scan) => Array.from(levels.subarray(scan * count, (scan + 1) * count), value));
}

const nodeAt = (index) => Math.floor(DATA.stride / 2) + index * DATA.stride + 1;

/** Many scans as one trace with gaps, which a browser draws far faster than a trace for each. */
function scansTrace(lines, scans, line, more = {}) {
  const x = [], y = [], customdata = [], text = [];
  for (const scan of scans) {
    const name = plain(DATA.scans[scan]);
    [...lines[scan], null].forEach((value, index) => {
      x.push(nodeAt(index));
      y.push(value);
      customdata.push(scan);
      text.push(name);
    });
  }
  const hovertemplate = "%{text}<br>node %{x}: %{y:.3g}<extra></extra>";
  return { x, y, customdata, text, mode: "lines", line, hovertemplate, showlegend: false, ...more };
}

function meanTrace(lines, scans, colour, name) {
  const y = lines[0].map((_, index) => {
    const values = scans.map((scan) => lines[scan][index]).filter((value) => value != null);
    return values.length ? values.reduce((sum, value) => sum + value) / values.length : null;
  });
  return { x: y.map((_, index) => nodeAt(index)), y, mode: "lines", name, line: { color: colour, width: 3 } };
}

/** [name, scans] for each group of the chosen grouping. */
function groups() {
  const values = Object.values(DATA.groupings)[byId("grouping").selectedIndex - 1];
  if (!values) return [];
  const names = [...new Set(values)].filter((name) => name != null).sort();
  return names.map((name) => [name, EVERYONE.filter((scan) => values[scan] === name)]);
}

function drawProfile() {
  const tract = DATA.tracts[byId("tract").selectedIndex], measure = byId("measure").selectedIndex;
  const profile = tract.profiles[measure], lines = linesOf(profile), notOk = new Set(tract.notOk);
  const opacity = Math.max(0.6 / Math.sqrt(1 + DATA.scans.length / 20), 0.12);
  const thin = (scans, color, more = {}) => [
    scansTrace(lines, scans.filter((scan) => !notOk.has(scan)), { color, width: 1 }, { opacity, ...more }),
    scansTrace(lines, scans.filter((scan) => notOk.has(scan)), { color, width: 1, dash: "dot" }, { opacity: 0.8 }),
  ];
  const counted = (scans) => scans.filter((scan) => !notOk.has(scan) && lines[scan].some((value) => value != null));
  const traces = [band(profile.mean, profile.spread, "#1c2b3a")];
  const divided = groups();
  divided.forEach(([, scans], index) => traces.push(...thin(scans, COLOURS[index])));
  divided.forEach(([name, scans], index) => {
    traces.push(meanTrace(lines, counted(scans), COLOURS[index], `${plain(name)} (${counted(scans).length})`));
  });
  if (!divided.length) {
    traces.push(...thin(EVERYONE.filter((scan) => !OUTLIERS.has(scan)), "#6b7785"));
    traces.push(...thin(DATA.outliers, COLOURS[1], { opacity: Math.min(2 * opacity, 1), name: "Outliers", showlegend: true }));
    const name = `Mean of ${counted(EVERYONE).length}`;
    traces.push({ x0: 1, dx: 1, y: profile.mean, mode: "lines", name, line: { color: "#1c2b3a", width: 3 } });
  }
  if (chosen >= 0) {
    const named = { name: plain(DATA.scans[chosen]), showlegend: true };
    traces.push(scansTrace(lines, [chosen], { color: "#d7191c", width: 3 }, named));
  }
  byId("left-out").hidden = !notOk.size;
  byId("left-out").textContent = `The means leave out ${notOk.size} of the ${DATA.scans.length} scans, in which this tract is not ok.`;
  byId("no-line").hidden = tract.corresponds;
  const yaxis = { title: { text: plain(DATA.measures[measure]) } };
  return chart(plot, traces, { ...nodeAxis(tract.ends), yaxis, hovermode: "closest", showlegend: true });
}

function choose(name) {
  chosen = DATA.scans.indexOf(name);
  markRows(name);
  if (!plot) return;
  const { outlier, message } = DATA.about[name];
  byId("chosen").textContent = `${name}: ${outlier} ${message}`;
  byId("chosen").hidden = !outlier && !message;
  return drawProfile();
}

/** Turns to the tract and measure for which a scan is an outlier, if it is one for a profile. */
function turnTo(name) {
  const [tract, measure] = DATA.about[name].place ?? [];
  const index = DATA.tracts.findIndex((each) => each.name === tract);
  if (index < 0) return;
  byId("tract").selectedIndex = index;
  byId("measure").selectedIndex = DATA.measureNames.indexOf(measure);
}

async function drawQuality() {
  if (!EVERYONE.some((scan) => DATA.motion[scan] != null && DATA.snr[scan] != null)) return;
  const color = EVERYONE.map((scan) => COLOURS[OUTLIERS.has(scan) ? 1 : 0]);
  const dots = { x: DATA.motion, y: DATA.snr, text: DATA.scans.map(plain), mode: "markers", marker: { color, size: 8 } };
  const axis = (text) => ({ title: { text }, rangemode: "tozero" });
  byId("quality").hidden = false;
  const layout = { xaxis: axis("Head motion (mm); outliers are orange"), yaxis: axis("Signal to noise") };
  await chart(byId("quality"), [{ ...dots, hoverinfo: "text" }], layout);
  byId("quality").on("plotly_click", ({ points }) => choose(DATA.scans[points[0].pointIndex]));
}

searchable(byId("search"), byId("scan-table"));
onChoice((name) => {
  turnTo(name);
  choose(name);
});
drawQuality();
if (plot) {
  byId("tract").selectedIndex = Math.max(DATA.tracts.findIndex((tract) => tract.name === DATA.opensOn), 0);
  for (const id of ["tract", "measure", "grouping"]) byId(id).addEventListener("change", drawProfile);
  drawProfile().then(() => {
    plot.on("plotly_click", ({ points }) => points[0].customdata != null && choose(DATA.scans[points[0].customdata]));
  });
}
