// The chart of one sensor: its readings, and each model's forecasts over them.

const MISS = "#C1272D";
// The explorer does its own zooming, so that all its charts show the same times.
const FOLLOWS_THE_VIEW = { doubleClick: false, modeBarButtons: [["toImage"]] };

function drawSeries(element, data, view, { truth, models, decimals }) {
  const x = data.times.slice(view.start, view.end);
  const { lower, upper } = models[view.model];
  const colourOf = (model) => COLOURS[model % COLOURS.length];
  const number = (value) => value.toFixed(decimals);
  const hovered = (y, describe) => ({
    x,
    y,
    text: y.map((value, slot) => (Number.isNaN(value) ? "" : describe(value, slot))),
    hovertemplate: "%{text}",
  });
  const size = x.length > 600 ? 3 : 5;

  const interval = {
    ...band(x, lower, upper, colourOf(view.model)),
    name: `${data.level} interval`,
  };
  const medians = models.map((own, model) => ({
    ...hovered(own.median, (y, k) => `${number(y)} (${number(own.lower[k])} to ${number(own.upper[k])})`),
    name: plain(own.name),
    mode: "lines+markers",
    line: { color: colourOf(model), width: model === view.model ? 2 : 1.2 },
    // A forecast without neighbours draws no line.
    marker: { size: own.median.map((_, slot) => (isAlone(own.median, slot) ? size + 1 : 0)), opacity: 1 },
  }));
  const readings = { ...hovered(truth, number), name: "reading", mode: "markers", marker: { color: INK, size } };
  const missed = [...x.keys()].filter((k) => truth[k] < lower[k] || truth[k] > upper[k]);
  const misses = {
    x: missed.map((slot) => x[slot]),
    y: missed.map((slot) => truth[slot]),
    name: "outside the interval",
    mode: "markers",
    marker: { color: MISS, size: size + 2, symbol: "diamond" },
    hoverinfo: "skip",
  };

  const isEmpty = [...truth, ...lower].every(Number.isNaN);
  const notice = { text: "No readings or forecasts in this period", showarrow: false, xref: "paper", yref: "paper" };
  const layout = {
    xaxis: timeAxis(x, element.clientWidth),
    yaxis: axis(data.quantity, { fixedrange: true }),
    hovermode: "x unified",
    // Only what is at the time under the pointer, never a neighbour's value across a gap.
    hoverdistance: Math.max(1, Math.floor(element.clientWidth / x.length / 2)),
    showlegend: true,
    annotations: isEmpty ? [notice] : [],
  };
  return drawChart(element, [interval, ...medians, readings, misses], layout, FOLLOWS_THE_VIEW);
}

function isAlone(values, slot) {
  return !Number.isFinite(values[slot - 1]) && !Number.isFinite(values[slot + 1]);
}
