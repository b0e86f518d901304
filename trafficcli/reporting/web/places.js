// The pictures that lead to a sensor: time by place along a road, and the map.

const MOST_ON_A_ROAD = 150;

/** The sensor's road, or else the longest; of a very long one, the stretch around the sensor. */
function stretchAround(roads, sensor) {
  const road = roads.find((own) => own.includes(sensor)) ?? roads[0];
  const centred = road.indexOf(sensor) - MOST_ON_A_ROAD / 2;
  const first = Math.max(0, Math.min(centred, road.length - MOST_ON_A_ROAD));
  const sensors = road.slice(first, first + MOST_ON_A_ROAD);

  const part = sensors.length < road.length ? `${sensors.length} of the ${road.length}` : `The ${road.length}`;
  const which = road.includes(sensor) ? "on this sensor's road" : "on the longest road, which this one is not on";
  return { sensors, caption: `${part} sensors ${which}. Traffic runs upwards, and grey is missing.` };
}

/** rows: for each of the `sensors`, what `Forecasts.at` gives. */
function drawRoad(valuesChart, errorsChart, data, view, sensors, rows) {
  const x = data.times.slice(view.start, view.end);
  const names = sensors.map((sensor) => data.sensors[sensor]);
  const decimals = Math.max(...rows.map((row) => row.decimals));
  const chosen = sensors.indexOf(view.sensor);
  const pointer = { text: "►", showarrow: false, xref: "paper", x: 0, xanchor: "left", xshift: -3, y: chosen + 1e-3 };

  const draw = (element, z, label, colours) => {
    const hovertemplate = `%{y}<br>%{x}<br>%{z:.${decimals}f}<extra></extra>`;
    const trace = { type: "heatmap", x, y: names.map(plain), z, hovertemplate, hoverongaps: false };
    const layout = {
      xaxis: { ...timeAxis(x, element.clientWidth - 100), showgrid: false },
      yaxis: { ...namedAxis("sensor", names, 10), fixedrange: true },
      margin: { l: 10, r: 10, t: 10, b: 10 },
      plot_bgcolor: MISSING,
      annotations: chosen < 0 ? [] : [pointer],
    };
    return drawChart(element, [{ ...trace, ...colours, colorbar: colourBar(label) }], layout, FOLLOWS_THE_VIEW);
  };

  // From zero, or the slowest hour of a quiet day would look like a jam.
  const fromZero = (z) => ({
    colorscale: COLOUR_SCALES[data.highIsGood ? "high_is_good" : "magnitude"],
    zmin: 0,
    zmax: z.flat().reduce((most, value) => (value > most ? value : most), 0) || 1,
  });
  const beside = (combine) =>
    rows.map(({ truth, models }) => truth.map((y, slot) => combine(y, models[view.model].median[slot])));
  if (!data.steps.length) {
    // The future has no errors yet, so its medians continue the readings.
    const values = beside((truth, median) => (Number.isNaN(truth) ? median : truth));
    return draw(valuesChart, values, data.quantity, fromZero(values));
  }
  const readings = rows.map((row) => row.truth);
  const errors = beside((truth, median) => median - truth);
  const reach = usualReach(errors.flat());
  return Promise.all([
    draw(valuesChart, readings, data.quantity, fromZero(readings)),
    draw(errorsChart, errors, data.error, { colorscale: COLOUR_SCALES.signed, zmin: -reach, zmax: reach }),
  ]);
}

/** The size that 99% of the errors stay within, so that a few wild ones do not bleach the rest. */
function usualReach(errors) {
  const sizes = Float64Array.from(errors.filter(Number.isFinite), Math.abs).sort();
  return sizes[Math.floor(0.99 * sizes.length)] || 1;
}

/** shades: a number for each sensor. There are no streets, as those would come from the network. */
function drawMap(element, data, view, shades, label) {
  const dots = (places) => ({
    x: places.map(([, , longitude]) => longitude),
    y: places.map(([, latitude]) => latitude),
    mode: "markers",
  });
  const sensors = data.places.map(([sensor]) => sensor);
  const all = {
    ...dots(data.places),
    customdata: sensors,
    text: sensors.map((sensor) => `${plain(data.sensors[sensor])}: ${Number.isNaN(shades[sensor]) ? "-" : shades[sensor]}`),
    hoverinfo: "text",
    marker: {
      size: sensors.length > 500 ? 6 : 11,
      color: sensors.map((sensor) => shades[sensor]),
      colorscale: COLOUR_SCALES.magnitude,
      colorbar: colourBar(label),
    },
  };
  const ring = {
    ...dots(data.places.filter(([sensor]) => sensor === view.sensor)),
    marker: { size: 20, symbol: "circle-open", color: MISS, line: { width: 2 } },
    hoverinfo: "skip",
  };
  // Away from the equator, a degree to the east is shorter than one to the north.
  const scaleratio = 1 / Math.cos((data.places[0][1] * Math.PI) / 180);
  const layout = {
    xaxis: axis("longitude"),
    yaxis: axis("latitude", { scaleanchor: "x", scaleratio }),
    showlegend: false,
    // The reader's zoom outlasts the choice of a sensor.
    uirevision: "kept",
  };
  return drawChart(element, [all, ring], layout);
}
