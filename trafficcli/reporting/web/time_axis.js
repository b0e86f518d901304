// An axis for the labels of `timeline.py`, such as "Mon 2024-01-08 07:05". It has a slot for each
// label, so nights and weekends without data take no room.

const HOUR = 60;
const DAY = 24 * HOUR;
const TICK_MINUTES = [
  ...[1, 5, 10, 20, 30],
  ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR),
  ...[1, 2, 7, 14, 28, 91, 364, 3640].map((days) => days * DAY),
];
const TICK_PIXELS = 85;

function timeAxis(labels, pixels) {
  const minutes = labels.map((label) => Date.parse(`${dateOf(label)}T${clockOf(label)}Z`) / 60_000);
  const most = Math.max(2, Math.floor(pixels / TICK_PIXELS) - 1);
  const slotsBeginning = (period) => {
    const count = (slot) => Math.floor(minutes[slot] / period);
    const begins = (slot) => (slot ? count(slot) > count(slot - 1) : minutes[0] % period === 0);
    // Of two ticks that would touch, the later stays: it is the one after a gap.
    const clear = (slot, next) => next === undefined || next - slot >= labels.length / most / 1.5;
    const slots = [...labels.keys()].filter(begins);
    return slots.length > 2 * most ? [] : slots.filter((slot, k) => clear(slot, slots[k + 1]));
  };
  // The finest round period whose ticks fit.
  const candidates = TICK_MINUTES.map(slotsBeginning).filter((slots) => slots.length <= most);
  const slots = candidates.reduce((best, own) => (own.length > best.length ? own : best), [0]);

  const textOf = (slot, k) => {
    const newDay = k === 0 || dateOf(labels[slot]) !== dateOf(labels[slots[k - 1]]);
    const day = newDay ? ` ${labels[slot].slice(0, 3)}<br>${dateOf(labels[slot])}` : "";
    return clockOf(labels[slot]) + day;
  };
  return axis("", {
    type: "category",
    categoryarray: labels,
    range: [-0.5, labels.length - 0.5],
    tickangle: 0,
    ...ticksAt(slots, textOf),
  });
}

function dateOf(label) {
  return label.slice(4, 14);
}

function clockOf(label) {
  return label.slice(15, 20);
}
