// The charts that take the place of pictures on a screen; see `interactive.py`.

const DASHES = ["solid", "dot", "dashdot"];

async function drawExhibit(section, exhibit) {
  const panels = document.createElement("div");
  panels.className = exhibit.stacked ? "panels stacked" : "panels";
  section.querySelector("img").before(panels);

  const figures = exhibit.axes ? lineFigures(exhibit.axes, exhibit.stacked) : heatFigures(exhibit);
  // All the places come first, so that each chart finds its final width.
  const places = figures.map(() => panels.appendChild(document.createElement("div")));
  for (const place of places) place.className = "chart";
  for (const [index, { title, traces, layout }] of figures.entries()) {
    const heading = { text: plain(title), font: { size: 13 }, x: 0, xref: "paper" };
    await drawChart(places[index], traces, { ...layout, title: heading });
  }
}

function lineFigures(panels, stacked) {
  // A label has one colour throughout the exhibit.
  const coloured = (series) => !["reference", "observed"].includes(series.style);
  const all = panels.flatMap((axes) => axes.series);
  const labels = [...new Set(all.filter(coloured).map((series) => series.label))];
  const labelsOf = (axes) => axes.series.map((series) => series.label).join();

  return panels.map((axes, index) => {
    const traces = axes.series.map((series) => {
      const rank = labels.indexOf(series.label);
      const x = axes.scale === "category" ? series.x.map(plain) : series.x;
      const colour = coloured(series) ? COLOURS[rank % COLOURS.length] : INK;
      const dash = DASHES[Math.floor(rank / COLOURS.length) % DASHES.length];
      const named = { name: plain(series.label), legendgroup: series.label };
      return { x, y: series.y, ...named, ...marksOf({ ...series, x }, colour, dash) };
    });
    // Steps and epochs have no halves.
    const fewWhole = axes.whole && axes.scale === "linear" && spanOf(axes.series[0].x) < 8;
    const xaxis = axis(axes.xLabel, { type: axes.scale, ...(fewWhole && { dtick: 1 }) });
    if (axes.scale === "date") Object.assign(xaxis, { tickangle: 0, nticks: innerWidth < 640 ? 3 : 0 });
    // Of stacked panels with the same lines, only the last needs a legend.
    const repeated = stacked && index + 1 < panels.length && labelsOf(axes) === labelsOf(panels[index + 1]);
    const showlegend = !repeated && new Set(all.map((series) => series.label)).size > 1;
    return { title: axes.title, traces, layout: { xaxis, yaxis: axis(axes.yLabel), showlegend } };
  });
}

function spanOf(numbers) {
  return Math.max(...numbers) - Math.min(...numbers);
}

function marksOf(series, colour, dash) {
  const marker = { color: colour, size: series.x.length > 100 ? 4 : 7 };
  switch (series.style) {
    case "band":
      return { ...band(series.x, series.y, series.upper, colour), showlegend: false };
    case "bars":
      return { type: "bar", marker: { color: colour, opacity: 0.6 } };
    case "reference":
      return { mode: "lines", line: { color: colour, width: 1, dash: "dash" } };
    case "marked":
      return { mode: "lines+markers", line: { color: colour, dash }, marker };
    case "line":
      return { mode: "lines", line: { color: colour, width: 1.6, dash } };
  }
  if (!series.shade) return { mode: "markers", marker };
  const scale = { colorscale: COLOUR_SCALES.low_is_good, cmin: 0, cmax: 1 };
  const shaded = { color: series.shade, ...scale, colorbar: colourBar(series.label) };
  return { mode: "markers", marker: { ...marker, ...shaded }, showlegend: false };
}

function heatFigures(maps) {
  return maps.matrices.map(({ title, z }) => {
    const trace = {
      type: "heatmap",
      x: maps.columns.map(plain),
      y: maps.rows.map(plain),
      z,
      zmin: maps.range[0],
      zmax: maps.range[1],
      colorscale: COLOUR_SCALES[maps.colours],
      colorbar: colourBar(maps.zLabel),
      hovertemplate: "%{y}, %{x}: %{z:.4~g}<extra></extra>",
      hoverongaps: false,
      texttemplate: maps.rows.length * maps.columns.length <= 64 ? "%{z:.3~g}" : "",
    };
    const layout = {
      xaxis: namedAxis(maps.xLabel, maps.columns, 8),
      yaxis: { ...namedAxis(maps.yLabel, maps.rows, 12), autorange: "reversed" },
      plot_bgcolor: MISSING,
    };
    return { title, traces: [trace], layout };
  });
}
