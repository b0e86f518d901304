// The values of `page_sample.py`. A sensor is unpacked when it is first looked at.

const BAND = ["median", "lower", "upper"];

class Forecasts {
  #unpacked = new Map();

  constructor(data) {
    this.data = data;
    this.stepCount = Math.max(data.steps.length, 1);
  }

  /** A sensor's truth, and each model's median and bounds, at the view's step and times. */
  async at(sensor, { step, start, end }) {
    const { values, decimals } = await this.#valuesOf(sensor);
    const length = this.data.times.length;
    const series = (row) => [...values.subarray(row * length + start, row * length + end)];
    const models = this.data.models.map((name, model) => {
      const first = 1 + (model * this.stepCount + step) * BAND.length;
      return { name, ...Object.fromEntries(BAND.map((part, k) => [part, series(first + k)])) };
    });
    return { truth: series(0), models, decimals };
  }

  #valuesOf(sensor) {
    if (!this.#unpacked.has(sensor)) {
      const rows = 1 + this.data.models.length * this.stepCount * BAND.length;
      this.#unpacked.set(sensor, unpack(this.data.values[sensor], rows * this.data.times.length));
    }
    return this.#unpacked.get(sensor);
  }
}
