// Picking a sensor, a step and a stretch of time. Every control changes the one `view`, and every
// chart is drawn from it.

const FIRST_SLOTS = 288;
const LEAST_SLOTS = 6;
const PRINTED_ROWS = 40;
const byId = (id) => document.getElementById(id);

class Explorer {
  constructor(data) {
    this.data = data;
    this.forecasts = new Forecasts(data);
    this.table = document.querySelector("#sensors table");
    // In the order of the sensors, however the table is sorted later.
    this.rows = [...this.table.tBodies[0].rows];
    this.shades = this.rows.map((row) => numberIn(row.cells[1]));
  }

  async start() {
    const { times, steps, horizon, roads } = this.data;
    const largest = this.shades.reduce((most, shade) => (shade > most ? shade : most), -Infinity);
    const slots = steps.length ? FIRST_SLOTS : Math.max(3 * horizon, 36);
    byId("road").hidden = !roads.length;
    byId("road-errors").hidden = !steps.length;
    await this.show({
      sensor: Math.max(this.shades.indexOf(largest), 0),
      step: 0,
      model: 0,
      ...this.stretch(times.length - slots, slots),
    });
    this.listenToControls();
    this.listenToCharts();
    byId("needs-script").remove();
  }

  /** So many slots from `start`, moved and cut to lie within the times that there are. */
  stretch(start, slots) {
    const all = this.data.times.length;
    const length = Math.min(Math.max(Math.round(slots), LEAST_SLOTS), all);
    const first = Math.max(0, Math.min(Math.round(start), all - length));
    return { start: first, end: first + length };
  }

  async show(change) {
    const { data, forecasts } = this;
    const view = (this.view = { ...this.view, ...change });
    byId("explorer").ariaBusy = "true";
    this.markControls();

    const road = data.roads.length ? stretchAround(data.roads, view.sensor) : null;
    const wanted = [view.sensor, ...(road?.sensors ?? [])];
    const [own, ...alongRoad] = await Promise.all(wanted.map((sensor) => forecasts.at(sensor, view)));
    // The reader may have chosen again while this was being unpacked.
    if (view !== this.view) return;

    const ahead = data.steps.length ? `, ahead by ${data.steps[view.step]}` : "";
    byId("shown").textContent = `Sensor ${data.sensors[view.sensor]}${ahead}`;
    await drawSeries(byId("series"), data, view, own);
    if (road) {
      const content = data.steps.length
        ? `The readings, and below them the errors of ${data.models[view.model]}.`
        : `The readings, and the medians of the last ${data.horizon} steps, which are forecast.`;
      byId("road-caption").textContent = `${content} ${road.caption}`;
      this.roadSensors = road.sensors;
      await drawRoad(byId("road-values"), byId("road-errors"), data, view, road.sensors, alongRoad);
    }
    if (data.places.length && "sensor" in change) {
      await drawMap(byId("map"), data, view, this.shades, this.table.tHead.rows[0].cells[1].textContent);
    }
    if (view === this.view) byId("explorer").ariaBusy = "false";
  }

  markControls() {
    const { sensor, start, end } = this.view;
    const all = this.data.times.length;
    for (const choice of ["sensor", "step", "model"]) byId(choice).selectedIndex = this.view[choice];
    this.table.querySelector("[aria-current]")?.removeAttribute("aria-current");
    this.rows[sensor].ariaCurrent = "true";
    byId("earlier").disabled = start === 0;
    byId("later").disabled = end === all;
    byId("zoom-in").disabled = end - start <= LEAST_SLOTS;
    byId("zoom-out").disabled = byId("zoom-all").disabled = end - start === all;
  }

  listenToControls() {
    for (const choice of ["sensor", "step", "model"]) {
      byId(choice).addEventListener("change", ({ target }) => this.show({ [choice]: target.selectedIndex }));
    }
    // Each as the new start and length, in lengths of the present view.
    const moves = { earlier: [-0.75, 1], later: [0.75, 1], "zoom-in": [0.25, 0.5], "zoom-out": [-0.5, 2] };
    for (const [id, [shift, scale]] of Object.entries(moves)) {
      byId(id).addEventListener("click", () => {
        const { start, end } = this.view;
        this.show(this.stretch(start + shift * (end - start), scale * (end - start)));
      });
    }
    byId("zoom-all").addEventListener("click", () => this.show(this.stretch(0, Infinity)));
    byId("find").addEventListener("input", ({ target }) => showRowsWith(this.table, target.value));
    this.table.tBodies[0].addEventListener("click", ({ target }) => {
      if (target.closest("tr")) this.goTo(this.rows.indexOf(target.closest("tr")));
    });
    addEventListener("beforeprint", () => shortenForPrint(this.table, PRINTED_ROWS));
  }

  listenToCharts() {
    const drawn = (...ids) => ids.map(byId).filter((chart) => chart?.data);
    const roadCharts = drawn("road-values", "road-errors");
    for (const chart of [byId("series"), ...roadCharts]) {
      chart.on("plotly_doubleclick", () => this.show(this.stretch(0, Infinity)));
      chart.on("plotly_relayout", ({ "xaxis.range[0]": from, "xaxis.range[1]": to }) => {
        if (from !== undefined && to !== undefined) this.show(this.stretch(this.view.start + from, to - from + 1));
      });
    }
    for (const chart of roadCharts) {
      chart.on("plotly_click", ({ points }) => this.goTo(this.roadSensors[points[0].pointIndex[0]]));
    }
    for (const map of drawn("map")) map.on("plotly_click", ({ points }) => this.goTo(points[0].customdata));
    fitChartsToPaper(drawn("series", "road-values", "road-errors", "map"));
  }

  goTo(sensor) {
    this.show({ sensor });
    byId("explorer").scrollIntoView();
  }
}
