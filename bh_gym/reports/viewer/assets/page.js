// Draws the episode that page.py has put into the page.
// An agent's name only ever becomes a text node. Plotly never gets it, because it reads its labels as markup.
"use strict";

const episode = JSON.parse(document.getElementById("episode").textContent);
const ALL_BEAMS = episode.n_beams * episode.satellite_colours.length;
const HAS_SEVERAL_SATELLITES = episode.satellite_colours.length > 1;
const HAS_CLASSES = "realtime_mbit" in episode.agents[0].frames;
const ARE_REPLACED = episode.satellite_names.length > 1;
const namesAt = (frame) => episode.satellite_names.findLast((change) => change.frame <= frame).names;
const AGENT_COLOURS = ["#0072B2", "#999933", "#7B3294", "#000000"]; // none is that of the first four satellites
const POWER_COLOURS = ["#fdc692", "#e8590c", "#8c2d04"];
const NO_POWER_COLOUR = "#333333";
const MARGIN_PX = { l: 56, r: 8, t: 6, b: 38 }; // the same in all charts, so that their cursors line up
const FRAME_MS = 100;
const DOUBLE_CLICK_MS = 400;
const CLICK_SLACK_PX = 4; // a pointer that moves further is dragging
const CURVES = [ // an episode has the first two only if its scenario measures them
  { key: "realtime_dropped_mbit", title: "Real-time bits that have been dropped so far", unit: "Mbit" },
  { key: "bulk_dropped_mbit", title: `${HAS_CLASSES ? "Bulk bits" : "Bits"} that have been dropped so far`, unit: "Mbit" },
  { key: "mean_sod", title: "SOD: the sum of the squares of what each cell has not received", unit: "Mbit²" },
  { key: "mean_throughput_gbps", title: "Throughput", unit: "Gbps" },
  { key: "mean_backlog_mbit", title: "Backlog: all that is queued at the start of the slot", unit: "Mbit" },
];

const slider = document.getElementById("slider");
const tooltip = document.getElementById("tooltip");
const painters = []; // each of these functions shows a frame in one part of the page
const charts = [];
let pointed = null; // the agent and the cell under the pointer

// Data

function unpack(base64) {
  return new Float32Array(Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0)).buffer);
}

function unpackAll(arrays) {
  return Object.fromEntries(Object.entries(arrays).map(([name, base64]) => [name, unpack(base64)]));
}

const cornersKm = unpack(episode.corners_km);
const cells = Array.from({ length: episode.n_cells }, (_, cell) => cell);
const agents = episode.agents.map((agent, index) => ({
  ...agent, colour: AGENT_COLOURS[index], frames: unpackAll(agent.frames), beams: unpackAll(agent.beams),
}));
const HAS_DROPS_IN_DEMAND = "dropped_mbit" in agents[0].frames;
const HAS_SWEEP = "is_sweeping" in agents[0].beams;
const HAS_BANDS = "band" in agents[0].beams;

function hexagon(cell) {
  const numbers = cornersKm.length / episode.n_cells;
  return cornersKm.subarray(cell * numbers, (cell + 1) * numbers).join(" ");
}

const ofCell = (key) => (agent, frame, cell) => agent.frames[key][frame * episode.n_cells + cell];
const demandMbit = ofCell("demand_mbit");
const droppedMbit = ofCell("dropped_mbit");
const realtimeMbit = ofCell("realtime_mbit");
const meanPowerW = ofCell("mean_power_w");

function aimedBeams(agent, frame) {
  const beams = Array.from({ length: ALL_BEAMS }, (_, number) => {
    const values = Object.entries(agent.beams).map(([name, table]) => [name, table[frame * ALL_BEAMS + number]]);
    return { satellite: Math.floor(number / episode.n_beams), ...Object.fromEntries(values) };
  });
  return beams.filter((beam) => !Number.isNaN(beam.cell));
}

// Text and elements

function rounded(value) {
  const digits = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString("en-US", digits);
}

function add(parent, tag, className = "", text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

function addShape(parent, tag, attributes) {
  const shape = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  return parent.appendChild(shape);
}

function addNamed(parent, tag, agent) {
  const label = add(parent, tag);
  add(label, "i").style.background = agent.colour;
  label.append(" ");
  add(label, "bdi", "name", agent.name);
  return label;
}

function addKey(markClass, text, colour = "") {
  const entry = add(document.getElementById("map-key"), "span");
  add(entry, "i", markClass).style.color = colour;
  entry.append(" ");
  return add(entry, "span", "", text);
}

function nameBeam(satellite, frame) {
  const name = namesAt(frame)[satellite];
  if (name === undefined) return HAS_SEVERAL_SATELLITES ? `Beam of satellite ${satellite}` : "Beam";
  return name ? `Beam of ${name}` : "No satellite";
}

function writeHeadings() {
  const byId = (id) => document.getElementById(id);
  document.title = byId("title").textContent = episode.title;
  byId("top-demand").textContent = `${rounded(episode.top_demand_mbit)} Mbit`;
  byId("top-power").textContent = `${rounded(episode.top_power_w)} W`;
  byId("demand-ramp").style.background = `linear-gradient(to right, ${episode.demand_colours})`;
  byId("power-ramp").style.background = `linear-gradient(to right, ${POWER_COLOURS})`;
  episode.satellite_colours.forEach((colour, satellite) => {
    const label = addKey("outline", "", colour);
    painters.push((frame) => { label.textContent = nameBeam(satellite, frame); });
  });
  byId("on-demand").hidden = !HAS_DROPS_IN_DEMAND;
  byId("on-loss").hidden = !("loss_percent" in agents[0]);
  byId("on-sweep").hidden = !HAS_SWEEP;
  if (HAS_SWEEP) addKey("outline", "Beam of the sweep, which the agent does not choose", episode.sweep_colour);
  if (HAS_CLASSES) {
    byId("on-loss").append(` In the loss, a real-time bit counts ${rounded(episode.realtime_weight)} times.`);
    addKey("realtime-key", "Real-time bits are queued. A larger square means more");
  }
  if (HAS_BANDS) addKey("band-key", "The part of the band that a beam uses", episode.satellite_colours[0]);
  if (episode.group_slots > 1) {
    byId("thinned").hidden = false;
    byId("thinned").textContent =
      `This episode is thinned. The maps show one slot in every ${rounded(episode.group_slots)}. ` +
      "The curves and the time plans show the mean over each such group of slots.";
  }
}

// Maps

function describeBeam(beam, frame) {
  const name = namesAt(frame)[beam.satellite] ?? `Satellite ${beam.satellite}`;
  const owner = HAS_SEVERAL_SATELLITES || ARE_REPLACED ? `${name}\n` : "";
  const endsMhz = episode.band_runs[beam.band ?? 0].map((share) => rounded(share * episode.bandwidth_mhz));
  const band = HAS_BANDS ? `\nBand: ${endsMhz.join(" to ")} MHz of ${rounded(episode.bandwidth_mhz)}` : "";
  const power = `${owner}${beam.is_sweeping ? "The sweep's beam\n" : ""}Power: ${rounded(beam.power_w)} W${band}`;
  if (Number.isNaN(beam.sink_east_km)) return `${power}\nThis beam serves no sink.`;
  const sinr = beam.sinr > 0 ? `${(10 * Math.log10(beam.sinr)).toFixed(1)} dB` : "no signal";
  const realtime = HAS_CLASSES ? `\nOf those, real-time: ${rounded(beam.realtime_bits)} bits` : "";
  return `${power}\nSINR: ${sinr}\nDelivered: ${rounded(beam.delivered_bits)} bits${realtime}`;
}

function paintTooltip(frame) {
  tooltip.hidden = !pointed;
  if (!pointed) return;
  const { agent, cell, x, y } = pointed;
  const beams = aimedBeams(agent, frame).filter((beam) => beam.cell === cell);
  const details = beams.map((beam) => describeBeam(beam, frame)).join("\n\n") || "No beam is aimed here.";
  const realtime = HAS_CLASSES ? `Queued real-time: ${rounded(realtimeMbit(agent, frame, cell))} Mbit\n` : "";
  const dropped = HAS_DROPS_IN_DEMAND ? `Of that, dropped: ${rounded(droppedMbit(agent, frame, cell))} Mbit\n` : "";
  const demand = `Demand: ${rounded(demandMbit(agent, frame, cell))} Mbit\n`;
  tooltip.textContent = `Cell ${cell}\n${demand}${dropped}${realtime}${details}`;
  const page = document.documentElement;
  tooltip.style.left = `${Math.max(0, Math.min(x + 14, page.clientWidth - tooltip.offsetWidth - 4))}px`;
  tooltip.style.top = `${Math.max(0, Math.min(y + 14, page.clientHeight - tooltip.offsetHeight - 4))}px`;
}

function pointAt(agent, event) {
  const cell = event.target.dataset.cell;
  setPointed(cell === undefined ? null : { agent, cell: Number(cell), x: event.clientX, y: event.clientY });
}

function setPointed(now) {
  pointed = now;
  for (const mark of document.querySelectorAll(".pointed")) {
    mark.setAttribute("points", pointed ? hexagon(pointed.cell) : "");
  }
  paintTooltip(slider.valueAsNumber);
}

// A white bar in the cell stands for the whole band, and the beam's run is filled in.
function drawBand(layer, cellShape, [low, high], fill) {
  const box = cellShape.getBBox();
  const [width, height] = episode.bar_size.map((radii) => radii * episode.cell_radius_km);
  const whole = { x: box.x + (box.width - width) / 2, y: box.y + (box.height - height) / 2, width, height };
  addShape(layer, "rect", { ...whole, class: "band", fill: "white" });
  addShape(layer, "rect", { ...whole, class: "band run", fill, x: whole.x + low * width, width: (high - low) * width });
}

function drawBeams(layer, shapes, beams) {
  layer.replaceChildren();
  for (const beam of beams.filter((each) => each.power_w > 0)) {
    const stroke = beam.is_sweeping ? episode.sweep_colour : episode.satellite_colours[beam.satellite];
    addShape(layer, "polygon", { class: "beam", points: hexagon(beam.cell), stroke });
    if (HAS_BANDS) drawBand(layer, shapes[beam.cell], episode.band_runs[beam.band], stroke);
    if (!Number.isNaN(beam.sink_east_km)) {
      const place = { cx: beam.sink_east_km, cy: beam.sink_north_km };
      addShape(layer, "circle", { class: "sink", r: 0.17 * episode.cell_radius_km, ...place });
    }
  }
  // These are smaller, as another satellite's beam may have the same cell.
  for (const beam of beams.filter((each) => each.power_w === 0)) {
    addShape(layer, "polygon", { class: "halo inner", points: hexagon(beam.cell) });
    addShape(layer, "polygon", { class: "beam no-power inner", points: hexagon(beam.cell) });
  }
}

function drawRealtime(layer, shapes, agent, frame) {
  layer.replaceChildren();
  for (const cell of cells.filter((each) => realtimeMbit(agent, frame, each) > 0)) {
    const { x, y, width, height } = shapes[cell].getBBox();
    const side = episode.cell_radius_km * Math.sqrt(realtimeMbit(agent, frame, cell) / episode.top_realtime_mbit);
    const corner = { x: x + (width - side) / 2, y: y + (height - side) / 2 };
    addShape(layer, "rect", { class: "realtime", width: side, height: side, ...corner });
  }
}

function describeLoss(agent) {
  const [all, realtime, bulk] = [agent.loss_percent, agent.realtime_loss_percent, agent.bulk_loss_percent].map(rounded);
  return `Loss, dropped or still queued: ${all} %${HAS_CLASSES ? ` (real-time ${realtime} %, bulk ${bulk} %)` : ""}`;
}

function countBeams(beams) {
  const powered = beams.filter((beam) => beam.power_w > 0).length;
  return `Beams now: ${powered} with power, ${beams.length - powered} without, ${ALL_BEAMS - beams.length} unused`;
}

function addMap(agent) {
  const panel = add(document.getElementById("maps"), "section");
  addNamed(panel, "h3", agent);
  const caption = add(panel, "p", "caption");
  add(caption, "div", "", `Episode: SOD ${rounded(agent.sod)} Mbit², ${rounded(agent.throughput_gbps)} Gbps`);
  add(caption, "div", "", `Power rule: ${agent.power}`);
  if ("loss_percent" in agent) add(caption, "div", "", describeLoss(agent));
  if ("packet_time_ms" in agent) add(caption, "div", "", `Mean time of a packet ${rounded(agent.packet_time_ms)} ms`);
  if ("coverage_percent" in agent) add(caption, "div", "", `Covered sinks ${rounded(agent.coverage_percent)} %`);
  const count = add(caption, "div");
  const picture = addShape(panel, "svg", { role: "img", "aria-label": "Map of the cells" });
  const map = addShape(picture, "g", { transform: "scale(1, -1)" }); // north is up
  const shapes = cells.map((cell) =>
    addShape(map, "polygon", { class: "cell", points: hexagon(cell), "data-cell": cell }));
  const box = picture.getBBox();
  const border = 0.02 * Math.max(box.width, box.height);
  picture.setAttribute("viewBox", [box.x - border, box.y - border, box.width + 2 * border, box.height + 2 * border]);
  addShape(map, "polygon", { class: "pointed" });
  const realtimeLayer = addShape(map, "g", {});
  const beamLayer = addShape(map, "g", {});
  // A finger leaves the map as soon as it lifts, so a tap is handled as a click.
  for (const kind of ["pointermove", "pointerleave", "click"]) {
    picture.addEventListener(kind, (event) => pointAt(agent, event));
  }
  painters.push((frame) => {
    shapes.forEach((shape, cell) => {
      const share = Math.max(demandMbit(agent, frame, cell), 0) / episode.top_demand_mbit;
      shape.setAttribute("fill", episode.demand_colours[Math.round(share * (episode.demand_colours.length - 1))]);
    });
    if (HAS_CLASSES) drawRealtime(realtimeLayer, shapes, agent, frame);
    const beams = aimedBeams(agent, frame);
    drawBeams(beamLayer, shapes, beams);
    count.textContent = countBeams(beams);
  });
}

// Charts

const SLOT_RANGE = [-0.5, episode.slots.at(-1) + 0.5];

function placeCursor({ plot, cursor }) {
  const [first, last] = plot.layout.xaxis.range;
  const share = (episode.slots[slider.valueAsNumber] - first) / (last - first);
  cursor.hidden = share < 0 || share > 1;
  cursor.style.left = `calc(${MARGIN_PX.l}px + ${share} * (100% - ${MARGIN_PX.l + MARGIN_PX.r}px))`;
}

function shareZoom(source) {
  const range = source.plot.layout.xaxis.range;
  for (const chart of charts) {
    if (String(chart.plot.layout.xaxis.range) !== String(range)) {
      Plotly.relayout(chart.plot, { "xaxis.range": [...range] });
    }
  }
  placeCursor(source);
}

function goToSlot(slot) {
  const frame = episode.slots.findIndex((last) => last >= Math.round(slot));
  show(frame < 0 ? episode.slots.length - 1 : frame);
}

// Plotly reports a click only if it hits data, so a click on a blank part of a chart would be lost.
function wireClicks({ plot }) {
  let press = { timeStamp: -Infinity };
  let isSecondClick = false;
  let frameBeforeClicks = 0;
  const isAtPress = (event) => Math.hypot(event.clientX - press.clientX, event.clientY - press.clientY) <= CLICK_SLACK_PX;
  plot.addEventListener("pointerdown", (event) => {
    isSecondClick = event.timeStamp - press.timeStamp <= DOUBLE_CLICK_MS && isAtPress(event);
    if (!isSecondClick) frameBeforeClicks = slider.valueAsNumber;
    press = event;
    addEventListener("pointerup", release, { once: true }); // not on the chart, which Plotly covers during a press
  });
  function release(event) {
    if (press.button || !isAtPress(event)) return;
    const area = plot.querySelector(".nsewdrag").getBoundingClientRect();
    const [first, last] = plot.layout.xaxis.range;
    const share = (event.clientX - area.left) / area.width;
    if (share >= 0 && share <= 1) goToSlot(first + share * (last - first));
  }
  // Plotly also takes a single tap, or two quick clicks far apart, for a double click.
  plot.on("plotly_doubleclick", () => isSecondClick && press.pointerType === "mouse" && show(frameBeforeClicks));
}

async function addChart(parent, traces, yaxis, heightPx, hovermode) {
  const box = add(parent, "div", "chart");
  const chart = { plot: add(box, "div"), cursor: add(box, "div", "cursor") };
  chart.plot.style.height = `${heightPx}px`;
  Object.assign(chart.cursor.style, { top: `${MARGIN_PX.t}px`, bottom: `${MARGIN_PX.b}px` });
  const layout = {
    margin: { ...MARGIN_PX, autoexpand: false },
    showlegend: false,
    hovermode,
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger must still scroll the page
    xaxis: { title: { text: "Slot", standoff: 4 }, range: [...SLOT_RANGE], zeroline: false, showgrid: false },
    yaxis,
  };
  const options = {
    displayModeBar: false, responsive: true, doubleClick: "reset", doubleClickDelay: DOUBLE_CLICK_MS, showTips: false,
  };
  await Plotly.newPlot(chart.plot, traces, layout, options);
  chart.plot.on("plotly_relayout", () => shareZoom(chart));
  wireClicks(chart);
  charts.push(chart);
  painters.push(() => placeCursor(chart));
}

function addCurve({ key, title, unit }) {
  const section = add(document.getElementById("curves"), "section");
  add(section, "h3", "", title);
  const legend = add(section, "div", "key");
  for (const agent of agents) {
    const value = add(addNamed(legend, "span", agent), "span", "value");
    painters.push((frame) => { value.textContent = `: ${rounded(agent.frames[key][frame])} ${unit}`; });
  }
  const traces = agents.map((agent) => ({
    x: episode.slots,
    y: agent.frames[key],
    mode: episode.slots.length > 1 ? "lines" : "markers",
    line: { color: agent.colour, width: 1.5 },
    hovertemplate: `%{y:,.4~r} ${unit}<extra></extra>`,
  }));
  return addChart(section, traces, { title: { text: unit }, rangemode: "tozero", fixedrange: true }, 190, "x");
}

function addPlan(agent) {
  const section = add(document.getElementById("plans"), "section");
  addNamed(section, "h3", agent);
  const [faint, middle, strong] = POWER_COLOURS;
  const trace = {
    type: "heatmap",
    x: [-1, ...episode.slots].map((slot) => slot + 0.5), // the edges of the columns
    z: cells.map((cell) => episode.slots.map((_, frame) => meanPowerW(agent, frame, cell))),
    zmin: 0,
    zmax: episode.top_power_w,
    colorscale: [[0, NO_POWER_COLOUR], [1e-12, faint], [0.5, middle], [1, strong]],
    showscale: false,
    hoverongaps: false,
    hovertemplate: "Slot %{x:.0f}, cell %{y}: %{z:.3~r} W<extra></extra>",
  };
  const yaxis = { title: { text: "Cell" }, zeroline: false, showgrid: false, tickformat: "d" };
  // With less than a pixel for each cell, whole rows would vanish.
  const rowPx = Math.max(1, Math.min(4, Math.floor(560 / episode.n_cells)));
  const heightPx = Math.max(rowPx * episode.n_cells, 120) + MARGIN_PX.t + MARGIN_PX.b;
  return addChart(section, [trace], yaxis, heightPx, "closest");
}

// The slider

function show(frame) {
  slider.value = frame;
  const slot = episode.slots[frame];
  const start = ((slot * episode.slot_ms) / episode.time_unit.ms).toLocaleString("en-US", { maximumFractionDigits: 4 });
  document.getElementById("clock").textContent = `Slot ${rounded(slot)}, from ${start} ${episode.time_unit.name}`;
  for (const paint of painters) paint(frame);
  paintTooltip(frame);
}

function wireControls() {
  const button = document.getElementById("play");
  const lastFrame = episode.slots.length - 1;
  let timer = null;
  function pause() {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  }
  function play() {
    if (slider.valueAsNumber === lastFrame) show(0);
    timer = setInterval(() => (slider.valueAsNumber < lastFrame ? show(slider.valueAsNumber + 1) : pause()), FRAME_MS);
    button.textContent = "Pause";
  }
  slider.addEventListener("pointerdown", pause);
  slider.addEventListener("input", () => show(slider.valueAsNumber));
  button.addEventListener("click", () => (timer === null ? play() : pause()));
  // After Back, the browser puts the slider where it was, and sends no input event.
  addEventListener("pageshow", () => show(slider.valueAsNumber));
  // A finger never moves off a cell, so its tooltip goes at the next scroll or touch.
  for (const kind of ["scroll", "touchstart"]) addEventListener(kind, () => setPointed(null));
}

async function start() {
  writeHeadings();
  document.getElementById("maps").classList.toggle("crowded", episode.is_crowded);
  agents.forEach(addMap);
  const curves = CURVES.filter(({ key }) => key in agents[0].frames);
  await Promise.all([...curves.map(addCurve), ...agents.map(addPlan)]);
  wireControls();
  show(slider.valueAsNumber);
  document.body.classList.add("ready");
}

start();
