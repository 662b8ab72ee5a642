// SPDX-License-Identifier: GPL-3.0-or-later
// Polls api/latest and api/trend. Text from the station enters the page only as text nodes.
"use strict";

const POLL_MS = 500;
const TIMEOUT_MS = 4000;
const TREND_SECONDS = 300;
const MIN_TREND_SECONDS = 20;
const LABEL_LENGTH = 7;
const COLOURS = ["#d1495b", "#2e9e5b", "#2f7fd6", "#d9822b", "#17a2a8", "#9467bd"];
const SVG = "http://www.w3.org/2000/svg";

const byId = (id) => document.getElementById(id);
const themeColour = (name) => getComputedStyle(document.body).getPropertyValue(name);
const fixed = (value, digits, unit = "") => (value === null ? "–" : value.toFixed(digits) + unit);
const rounded = (value, digits) => (value === null ? "–" : String(+value.toPrecision(digits)));
const utc = (seconds) => new Date(seconds * 1000).toISOString().slice(0, 19).replace("T", " ");

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function shape(tag, attributes, ...children) {
  const node = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// Leaves an unchanged list alone, so that a click or a selection in it is not lost.
function fill(id, items, build) {
  const node = byId(id);
  const key = JSON.stringify(items);
  if (node.shownKey === key) return false;
  node.shownKey = key;
  node.replaceChildren(...items.map(build));
  return true;
}

function lamp(id, className, textContent) {
  Object.assign(byId(id), { className: `lamp ${className}`, textContent, hidden: false });
}

function makeChart(id, unit, leastSpan) {
  const holder = byId(id);
  const size = () => ({ width: holder.clientWidth, height: 190 });
  const rule = { stroke: () => themeColour("--rule"), width: 1 };
  const axis = { stroke: () => themeColour("--minor"), grid: rule, ticks: rule };
  const yRange = (_, low, high) => {
    const margin = Math.max((leastSpan - (high - low)) / 2, 0.05 * (high - low));
    return low === null ? [null, null] : [low - margin, high + margin];
  };
  const xRange = (_, low, high) => [Math.min(low, high - MIN_TREND_SECONDS), high];
  const edge = { width: 0, points: { show: false } };
  const options = {
    ...size(),
    cursor: { drag: { x: false } },
    scales: { x: { range: xRange }, y: { range: yRange } },
    axes: [
      { ...axis, size: 30, space: 75, values: (_, times) => times.map((t) => utc(t).slice(11)) },
      { ...axis, size: 58, values: (_, values) => values.map((value) => rounded(value, 7)) },
    ],
    series: [
      { label: "UTC", value: (_, time) => (time === null ? "–" : utc(time).slice(11)) },
      {
        label: unit,
        stroke: () => themeColour("--line"),
        width: 1.5,
        points: { show: false },
        value: (_, value) => fixed(value ?? null, 4),
      },
      edge,
      edge,
    ],
    bands: [{ series: [2, 3], fill: "rgba(60, 140, 230, 0.22)" }],
  };
  const chart = new uPlot(options, [[], [], [], []], holder);
  new ResizeObserver(() => chart.setSize(size())).observe(holder);
  return chart;
}

const charts = [makeChart("frequency-trend", "Hz", 0.02), makeChart("rocof-trend", "Hz/s", 0.02)];
let trend = []; // rows of time, frequency, its bound, ROCOF and its bound
let trendChannel = 0;

async function fetchJson(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function showTrends(state, channel) {
  if (channel !== trendChannel || state.time + 2 < trend.at(-1)?.[0]) trend = [];
  trendChannel = channel;
  const rows = await fetchJson(`api/trend?channel=${channel}&after=${trend.at(-1)?.[0] ?? 0}`);
  const step = Math.max(0.1, 1 / state.report_rate);
  for (const row of rows) {
    const last = trend.at(-1)?.[0];
    if (row[0] - last > 2.5 * step) trend.push([last + step, null, null, null, null]); // a gap
    trend.push(row);
  }
  trend = trend.filter(([time]) => time > trend.at(-1)[0] - TREND_SECONDS);
  charts.forEach((chart, index) => {
    const at = 1 + 2 * index;
    const line = (sign) => trend.map((r) => (r[at] === null ? null : r[at] + sign * r[at + 1]));
    chart.setData([trend.map(([time]) => time), line(0), line(1), line(-1)]);
  });
}

function showFigure(id, value, bound, digits, unit) {
  byId(id).textContent = fixed(value ?? null, digits, ` ${unit}`);
  byId(`${id}-bound`).textContent = bound == null ? "" : `± ${rounded(bound, 2)} ${unit}`;
}

function showPhasors(channels) {
  const colour = (index) => COLOURS[index % COLOURS.length];
  fill("channels", channels, (c, index) => {
    const dot = element("span", {}, "● ");
    dot.style.color = colour(index);
    const cells = [
      c.valid ? `${c.magnitude.toPrecision(5)} ${c.unit}` : "not valid",
      rounded(c.phasor_uncertainty, 2),
      fixed(c.angle_deg, 2, "°"),
      fixed(c.frequency_hz, 3),
    ].map((text) => element("td", {}, text));
    return element("tr", {}, element("td", {}, dot, c.channel), ...cells);
  });
  const units = [...new Set(channels.map((c) => c.unit))];
  fill("arrows", channels, (c, index) => {
    if (!c.valid) return "";
    const largest = Math.max(...channels.filter((o) => o.unit === c.unit).map((o) => o.magnitude));
    const scale = (c.unit === units[0] ? 100 : 62) / (largest || 1);
    const length = c.magnitude * scale;
    const angle = (-c.angle_deg * Math.PI) / 180;
    const ink = { stroke: colour(index), fill: colour(index) };
    const arrow = shape(
      "g",
      { ...ink, transform: `rotate(${-c.angle_deg})` },
      shape("path", { d: `M0 0H${length - 2}l-6 -2.5v5l6 -2.5`, "stroke-width": 1.8 }),
      shape("circle", { cx: length, r: c.phasor_uncertainty * scale, opacity: 0.25 }),
    );
    const place = { x: (length + 13) * Math.cos(angle), y: (length + 13) * Math.sin(angle) };
    const label = shape("text", { ...place, fill: ink.fill }, c.channel.slice(0, LABEL_LENGTH));
    return shape("g", {}, arrow, label);
  });
}

function showEvents(events) {
  const none = events ? "None so far" : "Not recorded";
  fill("events", events?.length ? events : [none], (event) => {
    if (event === none) return element("li", { className: "minor" }, none);
    const links = event.files.map((name) =>
      element("a", { href: `events/${encodeURIComponent(name)}`, download: name }, name.slice(-4)),
    );
    const when = event.timestamp.replace("T", " ").replace("Z", " ");
    const detail = element("div", { className: "minor" }, when, ...links);
    return element("li", {}, event.description || event.kind, detail);
  });
}

function showHealth(health) {
  fill("health", Object.entries(health), ([name, part]) => {
    const state = element("span", { className: part.ok ? "good" : "bad" }, part.problem ?? "working");
    const counts = Object.entries(part.counts).map(([key, n]) => `${key}_${n}`.replaceAll("_", "\xa0"));
    const notes = [counts.join(" · ")];
    if (part.ok && part.last_problem) notes.push(`${utc(part.last_problem_time)}: ${part.last_problem}`);
    const lines = notes.map((text) => element("div", { className: "minor" }, text));
    return element("li", {}, element("b", {}, name), " ", state, ...lines);
  });
}

function showProblems(problems) {
  fill("problems", problems, (text) => element("li", {}, text));
}

function showState(state) {
  document.title = byId("name").textContent = state.name;
  const stamp = state.timestamp && `${state.timestamp.slice(0, 21).replace("T", " ")} UTC`;
  byId("timestamp").textContent = stamp ? `${stamp} · profile ${state.profile}` : "";
  const valid = state.channels.filter((c) => c.valid).length;
  if (state.stale) lamp("signal", "bad", "No samples");
  else if (valid === state.channels.length) lamp("signal", "good", "Signal valid");
  else if (valid) lamp("signal", "doubt", `${valid} of ${state.channels.length} channels valid`);
  else lamp("signal", "bad", "Signal not valid");
  const error = state.time_error_s === null ? "" : `, ± ${rounded(state.time_error_s * 1e6, 2)} µs`;
  lamp("lock", state.time_locked ? "good" : "doubt", `Time ${state.time_locked ? "" : "not "}locked${error}`);

  const names = state.channels.map((c) => c.channel);
  if (fill("channel", names, (name) => element("option", {}, name))) trend = [];
  const chosen = state.channels[byId("channel").selectedIndex] ?? {};
  showFigure("frequency", chosen.frequency_hz, chosen.frequency_uncertainty_hz, 4, "Hz");
  showFigure("rocof", chosen.rocof_hz_s, chosen.rocof_uncertainty_hz_s, 3, "Hz/s");
  showPhasors(state.channels);
  showEvents(state.events);
  showHealth(state.health);
  const failing = Object.entries(state.health).filter(([, part]) => !part.ok);
  showProblems(failing.map(([name, part]) => `${name}: ${part.problem}`));
}

// Old numbers must not pass for live ones.
function showDisconnected() {
  lamp("signal", "bad", "No connection");
  byId("lock").hidden = true;
  showFigure("frequency");
  showFigure("rocof");
  showPhasors([]);
  showHealth({});
  showProblems(["The station does not answer. Trying again."]);
}

async function poll() {
  try {
    const state = await fetchJson("api/latest");
    showState(state);
    if (state.channels.length) await showTrends(state, byId("channel").selectedIndex);
  } catch (error) {
    console.warn(error);
    showDisconnected();
  }
  setTimeout(poll, POLL_MS);
}

poll();
