import { axis, bars, colour, draw, interval, number, series } from "./chart.js";

const DAY_S = 86400;
const { days, readings, causes } = JSON.parse(document.getElementById("data").textContent);
const columns = (rows, ...names) => names.map((name) => rows.map((row) => row[name]));
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const tick = (value) => (value < 1e4 ? value.toLocaleString("en") : compact.format(value));
const amounts = axis({ size: 46, values: (_, ticks) => ticks.map(tick) });
const fromZero = (least) => ({ range: (_, low, high) => [0, Math.max(high * 1.08, least)] });
const picker = document.querySelector("#day input[type=date]");

function cumulativeChart() {
  // Hours on the plant's clock, whatever the browser's. A clock changes at night, before the sun.
  const midday = readings[Math.floor(readings.length / 2)].time;
  const midnight = Date.parse(`${picker.value}T00:00${midday.slice(-6)}`);
  const hours = readings.map((reading) => (Date.parse(reading.time) - midnight) / 3.6e6);
  const clock = (hour) =>
    hour === 24 ? "24:00" : new Date(Math.round(hour * 3.6e6)).toISOString().slice(11, 16);
  const lit = hours.filter((_, at) => readings[at].power_w > 0 || readings[at].expected_w > 0);
  const range = [Math.min(6, Math.floor(lit[0] ?? 6)), Math.max(18, Math.ceil(lit.at(-1) ?? 18))];
  const options = {
    scales: { x: { time: false, range }, y: fromZero(0.001) },
    axes: [axis({ size: 28, incrs: [1, 2, 3, 6], values: (_, ticks) => ticks.map(clock) }), amounts],
    cursor: { y: false, drag: { x: false } },
    series: [
      { label: "Time", value: (_, hour) => (hour === null ? "–" : clock(hour)) },
      series("Observed", "observed", "", { fill: () => colour("observed-wash"), width: 2.5 }),
      series("Expected", "ink", "", { dash: [6, 4], width: 1.5 }),
      series("NLME", "nlme", "", { dash: [2, 3], width: 1.5 }),
    ],
  };
  const values = columns(readings, "observed_kwh", "expected_kwh", "nlme_kwh");
  draw("cumulative", 230, options, [hours, ...values]);
}

function dailyChart(id, height, values, options) {
  const format = (parts) => (seconds) =>
    new Date(seconds * 1000).toLocaleDateString("en-GB", { timeZone: "UTC", ...parts });
  const [short, month] = [format({ day: "numeric", month: "short" }), format({ month: "short", year: "numeric" })];
  const dates = axis({
    size: 28,
    space: 70,
    grid: { show: false },
    incrs: [1, 2, 7, 14, 30, 60, 90, 180, 365, 730, 1825].map((count) => count * DAY_S),
    values: (_, ticks, index, space, step) => ticks.map(step < 28 * DAY_S ? short : month),
  });
  const long = format({ dateStyle: "medium" });
  const plot = draw(
    id,
    height,
    {
      ...options,
      tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
      padding: [8, 16, 0, 0],
      scales: { x: { range: (_, first, last) => [first - DAY_S / 2, last + DAY_S / 2] }, ...options.scales },
      axes: [dates, amounts],
      cursor: { y: false, drag: { x: false }, sync: { key: "days" } },
      series: [{ label: "Day", value: (_, day) => (day === null ? "–" : long(day)) }, ...options.series],
    },
    [days.map((day) => Date.parse(day.date) / 1000), ...values],
  );
  plot?.over.addEventListener("click", () => {
    picker.value = days[plot.cursor.idx].date;
    picker.form.submit();
  });
  return plot;
}

// A line and a word where rain or a wash left the modules clean.
function markCleanings(plot) {
  const { ctx, bbox } = plot;
  let free = 0;
  ctx.save();
  ctx.font = plot.axes[0].font[0];
  ctx.textAlign = "center";
  ctx.textBaseline = "top";
  ctx.lineWidth = uPlot.pxRatio;
  ctx.setLineDash([3 * uPlot.pxRatio, 3 * uPlot.pxRatio]);
  days.forEach((day, at) => {
    const x = Math.round(plot.valToPos(plot.data[0][at], "x", true));
    if (!day.mass_reset || x < bbox.left) return;
    ctx.strokeStyle = ctx.fillStyle = colour(day.mass_reset === "wash" ? "ink" : "observed");
    ctx.stroke(new Path2D(`M${x} ${bbox.top + 14 * uPlot.pxRatio}V${bbox.top + bbox.height}`));
    if (x < free) return;
    ctx.fillText(day.mass_reset, x, bbox.top);
    free = x + 34 * uPlot.pxRatio;
  });
  ctx.restore();
}

// Each cause's bar reaches from zero to the top of its part, so the highest is drawn first.
function lossesChart() {
  const upTo = (count, at) => causes.slice(0, count).reduce((sum, cause) => sum + cause.kwh[at], 0);
  const tops = causes.map((cause, index) => cause.kwh.map((kwh, at) => (kwh === null ? null : upTo(index + 1, at))));
  const parts = causes.map((cause) =>
    bars(cause.label, "", "", {
      stroke: () => cause.colour,
      fill: () => cause.colour,
      value: (plot, top, index, at) => (top === null ? "–" : number(cause.kwh[at])),
    }),
  );
  return dailyChart("losses", 190, tops.reverse(), { scales: { y: fromZero(0.001) }, series: parts.reverse() });
}

function dailyCharts() {
  // The fault's bar stands behind the observed one, and shows above it by what was lost.
  const withFaults = days.map((day) => (day.fault_lost_kwh ? day.observed_kwh + day.fault_lost_kwh : null));
  const lost = (plot, total, index, at) => (total === null ? "–" : number(days[at].fault_lost_kwh));
  const energy = columns(days, "observed_kwh", "expected_kwh", "expected_high_kwh", "expected_low_kwh");
  const soiling = columns(days, "rain_mm", "soiling_loss_pct", "soiling_high_pct", "soiling_low_pct");
  return [
    dailyChart("energy", 220, [withFaults, ...energy], {
      scales: { y: fromZero(0.001) },
      series: [
        bars("Lost to faults", "fault", "", { value: lost }),
        bars("Observed", "observed-bar", ""),
        series("Expected", "ink", "", { width: 1.5 }),
        ...interval("ink-wash", ""),
      ],
      bands: [{ series: [4, 5], fill: () => colour("ink-wash") }],
    }),
    lossesChart(),
    dailyChart("error", 160, columns(days, "error_pct", "nlme_error_pct"), {
      scales: { y: { range: (_, low, high) => [Math.min(low * 1.1, -5), Math.max(high * 1.1, 5)] } },
      series: [bars("Against expected", "observed-bar", "%"), series("Against NLME", "nlme", "%", { width: 1.5 })],
    }),
    dailyChart("soiling", 180, soiling, {
      scales: { y: fromZero(2), rain: { range: (_, low, high) => [0, Math.max(high * 1.5, 30)] } },
      series: [bars("Rain", "observed-bar", " mm", { scale: "rain" }), series("Loss", "dirty", "%"), ...interval("dirty-wash", "%")],
      bands: [{ series: [3, 4], fill: () => colour("dirty-wash") }],
      hooks: { draw: [markCleanings] },
    }),
    dailyChart("ratio", 160, columns(days, "performance_ratio_pct", "corrected_ratio_pct"), {
      series: [series("Ratio", "observed", "%", { width: 1.5 }), series("Corrected for heat", "ink", "%", { width: 1.5 })],
    }),
  ].filter(Boolean);
}

if (readings.length) cumulativeChart();
const plots = dailyCharts();
const spans = document.querySelectorAll("#spans button");
for (const button of spans) {
  button.addEventListener("click", () => {
    for (const each of spans) each.setAttribute("aria-current", each === button);
    // In the address, the span outlasts a reload.
    const address = new URL(location);
    address.searchParams.set("span", button.textContent);
    history.replaceState(null, "", address);
    for (const plot of plots) {
      const dates = plot.data[0];
      plot.setScale("x", { min: dates.at(-button.value), max: dates.at(-1) });
    }
  });
  if (new URL(location).searchParams.get("span") === button.textContent) button.click();
}
picker?.addEventListener("change", () => picker.validity.valid && picker.form.submit());
