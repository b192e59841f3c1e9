// What the charts share: the page's colours, axes, legends and size.
const style = getComputedStyle(document.documentElement);
const FONT = `12px ${getComputedStyle(document.body).fontFamily}`;

export const colour = (name) => style.getPropertyValue(`--${name}`).trim();

export function number(value, unit) {
  const size = Math.abs(value);
  const maximumFractionDigits = size >= 100 ? 0 : size >= 10 || unit ? 1 : 2;
  return value.toLocaleString("en", { maximumFractionDigits, signDisplay: "negative" });
}

export function axis(options) {
  const grid = { stroke: () => colour("line"), width: 1 };
  return { font: FONT, stroke: () => colour("quiet"), grid, ticks: { show: false }, ...options };
}

export function series(label, name, unit, options) {
  return {
    label,
    stroke: () => colour(name),
    width: 2,
    value: (_, value) => (value === null ? "–" : `${number(value, unit)}${unit}`),
    // A day between two gaps has no line, so it gets a dot.
    points: { show: false, size: 5, fill: () => colour(name), filter: lonePoints },
    ...options,
  };
}

function lonePoints(plot, index) {
  const values = plot.data[index];
  const known = (at) => (values[at] ?? null) !== null;
  return [...values.keys()].filter((at) => known(at) && !known(at - 1) && !known(at + 1));
}

export function bars(label, name, unit, options) {
  const paths = uPlot.paths.bars({ size: [0.7, 18] });
  const look = { paths, width: 0, fill: () => colour(name), points: { show: false } };
  return series(label, name, unit, { ...look, ...options });
}

// The two edges of an interval, to be shaded between. One legend entry speaks for both.
export function interval(name, unit) {
  const edge = { width: 0, points: { show: false } };
  const value = (plot, high, index, at) =>
    high === null ? "–" : `${number(plot.data[index + 1][at], unit)} to ${number(high, unit)}${unit}`;
  return [
    series("90% interval", name, unit, { ...edge, value }),
    series("", name, unit, { ...edge, class: "unlisted" }),
  ];
}

export function draw(id, height, options, data) {
  const element = document.getElementById(id);
  if (!element) return null;
  const size = () => ({ width: element.clientWidth, height });
  // At rest the legend reads the newest values, rather than nothing.
  const rest = (plot) => {
    if (plot.cursor.idx === null) plot.setLegend({ idx: plot.data[0].length - 1 }, false);
  };
  const markers = { width: 0, fill: (plot, index) => plot.series[index].stroke(plot, index) };
  const hooks = { ...options.hooks, ready: [rest], setCursor: [rest] };
  const plot = new uPlot({ ...size(), legend: { markers }, ...options, hooks }, data, element);
  new ResizeObserver(() => plot.setSize(size())).observe(element);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => plot.redraw());
  return plot;
}
