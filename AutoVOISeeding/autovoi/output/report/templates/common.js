"use strict";
// What both pages share. Names come from users, so they reach the page only as text, never as markup.

const DATA = JSON.parse(document.getElementById("page-data").textContent);
const COLOURS = ["#1f6fb4", "#d95f02", "#2e8540", "#8e44ad", "#a6761d", "#e7298a"];
const byId = (id) => document.getElementById(id);

/** Plotly reads a few HTML tags in its labels. */
const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

function unpacked(text, ArrayType) {
  return new ArrayType(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

/** Saving a picture is the only button. Plotly's own set has one that uploads the chart. */
function settings(format) {
  return {
    responsive: true,
    displaylogo: false,
    showSendToCloud: false,
    modeBarButtons: [["toImage"]],
    toImageButtonOptions: { format, scale: 2 },
  };
}

function chart(element, traces, layout) {
  const usual = {
    margin: { l: 55, r: 20, t: 30, b: 45 },
    font: { size: 12 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
  };
  return Plotly.react(element, traces, { ...usual, ...layout }, settings("svg"));
}

/** A title, a label under each end, and no node beyond them. */
function nodeAxis(ends) {
  const label = (text, x, xanchor) => {
    return { text: plain(text), x, xanchor, y: 0, yshift: -20, yanchor: "top", xref: "paper", yref: "paper", showarrow: false };
  };
  return {
    xaxis: { range: [1, 100], tickvals: [1, 25, 50, 75, 100], zeroline: false },
    annotations: [label(ends[0], 0, "left"), label(ends[1], 1, "right")],
  };
}

/** The area within one spread of a mean. It breaks where the mean is blank. */
function band(means, spreads, colour) {
  const x = [], y = [];
  let stretch = [];
  for (let index = 0; index <= means.length; index++) {
    if (means[index] != null) {
      stretch.push(index);
    } else if (stretch.length) {
      const back = [...stretch].reverse();
      x.push(...stretch.map((i) => i + 1), ...back.map((i) => i + 1), null);
      y.push(...stretch.map((i) => means[i] + spreads[i]), ...back.map((i) => means[i] - spreads[i]), null);
      stretch = [];
    }
  }
  const look = { mode: "lines", line: { width: 0 }, fill: "toself", fillcolor: colour + "2e" };
  return { x, y, ...look, hoverinfo: "skip", showlegend: false };
}

function sortBy(table, heading) {
  const way = heading.ariaSort === "ascending" ? -1 : 1;
  table.querySelectorAll("th").forEach((other) => (other.ariaSort = null));
  heading.ariaSort = way > 0 ? "ascending" : "descending";
  const isNumber = heading.classList.contains("number");
  const rows = [...table.tBodies[0].rows].map((row) => ({ row, text: row.cells[heading.cellIndex].textContent }));
  rows.sort((a, b) => {
    if (!a.text || !b.text) return !a.text - !b.text; // blanks last, either way
    if (isNumber) return way * (a.text.replace(/,/g, "") - b.text.replace(/,/g, ""));
    return way * a.text.localeCompare(b.text, "en", { numeric: true });
  });
  table.tBodies[0].append(...rows.map(({ row }) => row));
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => sortBy(heading.closest("table"), heading));
}

/** `more` gives further words to find a row by, from its key. */
function searchable(input, table, more = () => "") {
  input.addEventListener("input", () => {
    const wanted = input.value.trim().toLowerCase();
    for (const row of table.tBodies[0].rows) {
      row.hidden = !`${row.textContent} ${more(row.dataset.key)}`.toLowerCase().includes(wanted);
    }
  });
}

/** Calls `choose` with the key of a row or link that is clicked, or entered from the keyboard. */
function onChoice(choose) {
  const handle = (event) => {
    const chosen = event.target.closest?.("[data-key]");
    if (chosen) choose(chosen.dataset.key, chosen);
  };
  document.addEventListener("click", handle);
  document.addEventListener("keydown", (event) => event.key === "Enter" && handle(event));
}

function markRows(key) {
  for (const row of document.querySelectorAll("tr[data-key]")) {
    row.classList.toggle("chosen", row.dataset.key === key);
    const box = row.closest(".scroll");
    const fromTop = row.getBoundingClientRect().top - box.getBoundingClientRect().top;
    if (row.dataset.key === key && (fromTop < 40 || fromTop > box.clientHeight - 30)) {
      box.scrollTop += fromTop - box.clientHeight / 2;
    }
  }
}
