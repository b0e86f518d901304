// What all charts share: one style, and the calls to Plotly.

// The colours of `drawing.py`.
const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F3C8D", "#8C6D31"];
const INK = "#333333";
const MISSING = "#DDDDDD";
const evenly = (colours) => colours.map((colour, index) => [index / (colours.length - 1), colour]);
const RED_TO_GREEN = ["#a50026", "#f46d43", "#fee08b", "#d9ef8b", "#66bd63", "#006837"];
const COLOUR_SCALES = {
  signed: evenly(["#2166ac", "#92c5de", "#ffffff", "#f4a582", "#b2182b"]),
  magnitude: "Viridis",
  high_is_good: evenly(RED_TO_GREEN),
  low_is_good: evenly([...RED_TO_GREEN].reverse()),
};
// In pixels: what A4 and Letter both have between their margins.
const PAPER_WIDTH = 680;
const byTouch = matchMedia("(pointer: coarse)").matches;

/** Plotly reads tags and entities in any text, and a sensor's name must stay as it is. */
function plain(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function axis(title, more = {}) {
  const style = { automargin: true, gridcolor: "#E8E8E8", zeroline: false };
  return { title: { text: plain(title), standoff: 8 }, ...style, ...more };
}

/** An axis of names, in which long ones keep their end, where they differ most. */
function namedAxis(title, names, most) {
  const stride = Math.ceil(names.length / most);
  const short = (name) => (name.length > 16 ? `…${name.slice(-15)}` : name);
  const ticks = names.map((_, index) => index).filter((index) => index % stride === 0);
  return axis(title, {
    type: "category",
    showgrid: false,
    ...ticksAt(ticks, (index) => plain(short(names[index]))),
  });
}

/** Ticks on a category axis. They lie just off their places, or Plotly would hover their text. */
function ticksAt(indices, textOf) {
  return { tickvals: indices.map((index) => index + 1e-3), ticktext: indices.map(textOf) };
}

function colourBar(title) {
  return { title: { text: plain(title), side: "right" }, thickness: 12, outlinewidth: 0, xpad: 4 };
}

/** The area between two lines, in a piece for each unbroken stretch. */
function band(x, lower, upper, colour) {
  const outline = { x: [], y: [] };
  const add = (index, line) => {
    outline.x.push(x[index]);
    outline.y.push(line[index]);
  };
  for (let start = 0, end = 0; start < x.length; start = ++end) {
    while (Number.isFinite(lower[end]) && Number.isFinite(upper[end])) end++;
    if (end === start) continue;
    for (let index = start; index < end; index++) add(index, upper);
    for (let index = end - 1; index >= start; index--) add(index, lower);
    outline.x.push(null);
    outline.y.push(null);
  }
  // The outline keeps a lone interval visible, which has no area.
  const style = { fill: "toself", fillcolor: `${colour}33`, line: { color: `${colour}55`, width: 1 } };
  return { ...outline, ...style, mode: "lines", hoverinfo: "skip" };
}

function drawChart(element, traces, layout, config = {}) {
  const style = {
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    margin: { l: 10, r: 10, t: 30, b: 10 },
    legend: { orientation: "h", yref: "container", x: 0, y: 0, yanchor: "bottom" },
    hoverlabel: { namelength: -1 },
    // A finger on a chart must still scroll the page.
    dragmode: byTouch ? false : "zoom",
  };
  return Plotly.react(element, traces, { ...style, ...layout }, {
    responsive: true,
    displaylogo: false,
    showTips: false,
    // A name with dollar signs in it is no formula.
    typesetMath: false,
    displayModeBar: byTouch ? false : "hover",
    modeBarButtons: [["toImage", "resetScale2d"]],
    ...config,
  });
}

/** A browser lays out the printed page without telling the charts its width. */
function fitChartsToPaper(charts) {
  const resize = (change) => () => {
    for (const chart of charts) if (chart.data) Plotly.relayout(chart, change(chart));
  };
  addEventListener("beforeprint", resize((chart) => ({ width: PAPER_WIDTH, height: chart.clientHeight })));
  addEventListener("afterprint", resize(() => ({ width: null, height: null, autosize: true })));
}
