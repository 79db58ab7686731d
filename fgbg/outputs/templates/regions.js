// Drawing of regions, lines, zones and scales on the scene, which gives their command-line flags.
// Coordinates are in the source's pixels, before --scale, as the flags require.
const board = document.getElementById("board");
const flags = document.getElementById("flags");
const naming = document.getElementById("naming");
const labelInput = document.getElementById("name");
// A region has a flag, a geometry (coordinates, or a mask image's name) and an optional label,
// which is the name of a line or zone, or the real size of a scale.
const regions = report.regions.map(([flag, geometry]) => ({flag, geometry}));
const parseGeometry = text => /^[\d.,]+$/.test(text) ? text.split(",").map(Number) : text;
for (const [flag, text] of report.named) {
  const at = text.lastIndexOf("=");
  regions.push({flag, label: text.slice(0, at), geometry: parseGeometry(text.slice(at + 1))});
}
const DEFAULT_SIZES = {ruler: "1m", ground: "1x1m"};
for (const flag in DEFAULT_SIZES) if (report[flag]) {
  const [geometry, label] = report[flag].split("=");
  regions.push({flag, label, geometry: parseGeometry(geometry)});
}
const [height, width] = report.shape;
// Points that are closer than this many screen pixels count as the same point.
const CLICK_TOLERANCE = 8;
let pressedAt = null;
let corners = [];

const selectedFlag = () => document.querySelector("[name=flag]:checked").value;
const isSegment = flag => flag === "line" || flag === "ruler";
const shellQuote = text => /^[\w.,-][\w.,=-]*$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
const isNear = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]) * board.clientWidth / width < CLICK_TOLERANCE;

function sourcePixel(event) {
  const box = board.getBoundingClientRect(), clamp = fraction => Math.min(Math.max(fraction, 0), 1);
  return [Math.round(width * clamp((event.clientX - box.left) / box.width)),
          Math.round(height * clamp((event.clientY - box.top) / box.height))];
}

function rectangle([x, y], [u, v]) {
  const left = Math.min(x, u, width - 1), top = Math.min(y, v, height - 1);
  return [left, top, Math.max(1, Math.abs(x - u)), Math.max(1, Math.abs(y - v))];
}

function formatFlag({flag, geometry, label}) {
  const value = flag in DEFAULT_SIZES ? `${geometry}=${label}` : label === undefined ? `${geometry}` : `${label}=${geometry}`;
  return `--${flag} ${shellQuote(value)}`;
}

function draw(draft = corners.flat(), open = true) {
  const shape = (tag, flag, points) => `<${tag} class="${flag}" points="${points.join(" ")}"/>`;
  const outline = (flag, geometry) => {
    const [x, y, w, h] = geometry;
    return geometry.length === 4 && !isSegment(flag) ? [x, y, x + w, y, x + w, y + h, x, y + h] : geometry;
  };
  const drawn = regions.filter(region => Array.isArray(region.geometry)), layer = board.querySelector("#drawn");
  layer.innerHTML =
    drawn.map(region => shape("polygon", region.flag, outline(region.flag, region.geometry))).join("") +
    (open ? shape("polyline", selectedFlag(), draft) : shape("polygon", selectedFlag(), outline(selectedFlag(), draft))) +
    corners.map(corner => shape("polyline", `${selectedFlag()} corner`, [...corner, ...corner])).join("");
  for (const {label, geometry: [x, y]} of drawn.filter(region => region.label)) {
    const text = layer.appendChild(document.createElementNS(board.namespaceURI, "text"));
    for (const [key, value] of Object.entries({x, y, dx: ".2em", dy: "1em", "font-size": width / 40})) text.setAttribute(key, value);
    text.textContent = label;
  }
  flags.value = regions.map(formatFlag).join(" ");
  document.getElementById("copy").textContent = "Copy";
}

// Show the input for the latest region's name or real size, if that kind of region has a label.
function updateLabelInput() {
  const latest = regions.at(-1);
  naming.hidden = latest?.label === undefined;
  if (naming.hidden) return;
  naming.querySelector("span").textContent = {ruler: "Real length:", ground: "First side × second side:"}[latest.flag] ?? "Name:";
  labelInput.value = latest.label;
}

function addRegion(flag, geometry) {
  let label = DEFAULT_SIZES[flag];
  if (flag in DEFAULT_SIZES) {
    // A ruler or the ground replaces any earlier scale.
    regions.splice(0, Infinity, ...regions.filter(region => !(region.flag in DEFAULT_SIZES)));
  } else if (flag === "line" || flag === "zone") {
    let number = 1;
    while (regions.some(region => region.label === flag + number)) number++;
    label = flag + number;
  }
  regions.push({flag, geometry, label});
  updateLabelInput();
}

function finishShape() {
  const flag = selectedFlag(), minCorners = isSegment(flag) ? 2 : flag === "ground" ? 4 : 3;
  if (corners.length >= minCorners) addRegion(flag, corners.flat());
  corners = [];
  draw();
}

labelInput.oninput = () => {
  regions.at(-1).label = labelInput.value.trim();
  draw();
};
for (const choice of document.querySelectorAll("[name=flag]")) choice.onchange = () => {
  corners = [];
  draw();
};
board.onpointerdown = event => {
  if (event.button) return;
  board.setPointerCapture(event.pointerId);
  pressedAt = sourcePixel(event);
};
board.onpointermove = event => {
  if (corners.length) draw([...corners.flat(), ...sourcePixel(event)]);
  else if (pressedAt) draw(isSegment(selectedFlag()) ? [...pressedAt, ...sourcePixel(event)] : rectangle(pressedAt, sourcePixel(event)), false);
};
board.onpointerup = event => {
  if (!pressedAt) return;
  const point = sourcePixel(event), flag = selectedFlag(), dragged = !corners.length && !isNear(pressedAt, point);
  if (dragged && flag !== "ground") addRegion(flag, isSegment(flag) ? [...pressedAt, ...point] : rectangle(pressedAt, point));
  else if (corners.length && (isNear(point, corners[0]) || isNear(point, corners.at(-1)))) finishShape();
  else if (corners.push(point) === (isSegment(flag) ? 2 : flag === "ground" ? 4 : 0)) finishShape();
  pressedAt = null;
  draw();
};
document.addEventListener("keydown", event => {
  if (event.key === "Escape") corners = [];
  if (event.key === "Escape" || (event.key === "Enter" && corners.length)) finishShape();
});
document.getElementById("undo").onclick = () => {
  (corners.length ? corners : regions).pop();
  updateLabelInput();
  draw();
};
document.getElementById("copy").onclick = async event => {
  flags.select();
  // A page that is served without TLS has no clipboard object.
  const copied = await navigator.clipboard?.writeText(flags.value).then(() => true, () => false);
  event.target.textContent = copied || document.execCommand("copy") ? "Copied" : "Press Ctrl-C";
};
for (const button of document.querySelectorAll("[data-box]")) button.onclick = () => {
  const [x, y, w, h] = button.dataset.box.split(",").map(Number), zoom = width / report.width;
  const corner = [Math.max(0, Math.floor(x * zoom) - 2), Math.max(0, Math.floor(y * zoom) - 2)];
  const end = [Math.min(width, Math.ceil((x + w) * zoom) + 2), Math.min(height, Math.ceil((y + h) * zoom) + 2)];
  addRegion("ignore", rectangle(corner, end));
  draw();
};
draw();
