// Places are in the source's pixels, before --scale, as the flags want them.
const board = document.getElementById("board"), flags = document.getElementById("flags");
const naming = document.getElementById("naming"), labelling = document.getElementById("name");
// Each has its flag, its numbers or an image's name, and perhaps a label: a name, or a real size.
const regions = report.regions.map(([flag, given]) => ({flag, given}));
const numbers = text => /^[\d.,]+$/.test(text) ? text.split(",").map(Number) : text;
for (const [flag, text] of report.named) {
  const at = text.lastIndexOf("=");
  regions.push({flag, label: text.slice(0, at), given: numbers(text.slice(at + 1))});
}
const SIZES = {ruler: "1m", ground: "1x1m"};
for (const flag in SIZES) if (report[flag]) {
  const [given, label] = report[flag].split("=");
  regions.push({flag, label, given: numbers(given)});
}
const [height, width] = report.shape;
// Screen pixels by which a press must move to be a drag, and within which a click meets a corner.
const SLACK = 8;
let pressed = null, corners = [];

const chosen = () => document.querySelector("[name=flag]:checked").value;
const isStroke = flag => flag === "line" || flag === "ruler";
const quoted = text => /^[\w.,-][\w.,=-]*$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
const close = (one, other) => Math.hypot(one[0] - other[0], one[1] - other[1]) * board.clientWidth / width < SLACK;

function pixel(event) {
  const box = board.getBoundingClientRect(), within = share => Math.min(Math.max(share, 0), 1);
  return [Math.round(width * within((event.clientX - box.left) / box.width)),
          Math.round(height * within((event.clientY - box.top) / box.height))];
}

function rectangle([x, y], [u, v]) {
  const left = Math.min(x, u, width - 1), top = Math.min(y, v, height - 1);
  return [left, top, Math.max(1, Math.abs(x - u)), Math.max(1, Math.abs(y - v))];
}

function written({flag, given, label}) {
  const value = flag in SIZES ? `${given}=${label}` : label === undefined ? `${given}` : `${label}=${given}`;
  return `--${flag} ${quoted(value)}`;
}

function draw(draft = corners.flat(), open = true) {
  const shape = (tag, flag, points) => `<${tag} class="${flag}" points="${points.join(" ")}"/>`;
  const outline = (flag, given) => {
    const [x, y, w, h] = given;
    return given.length === 4 && !isStroke(flag) ? [x, y, x + w, y, x + w, y + h, x, y + h] : given;
  };
  const drawn = regions.filter(one => Array.isArray(one.given)), layer = board.querySelector("#drawn");
  layer.innerHTML =
    drawn.map(one => shape("polygon", one.flag, outline(one.flag, one.given))).join("") +
    (open ? shape("polyline", chosen(), draft) : shape("polygon", chosen(), outline(chosen(), draft))) +
    corners.map(corner => shape("polyline", `${chosen()} corner`, [...corner, ...corner])).join("");
  for (const {label, given: [x, y]} of drawn.filter(one => one.label)) {
    const text = layer.appendChild(document.createElementNS(board.namespaceURI, "text"));
    for (const [key, value] of Object.entries({x, y, dx: ".2em", dy: "1em", "font-size": width / 40})) text.setAttribute(key, value);
    text.textContent = label;
  }
  flags.value = regions.map(written).join(" ");
  document.getElementById("copy").textContent = "Copy";
}

// The latest line or zone can be named, and the latest scale given its size.
function offerLabel() {
  const latest = regions.at(-1);
  naming.hidden = latest?.label === undefined;
  if (naming.hidden) return;
  naming.querySelector("span").textContent = {ruler: "Its real length:", ground: "Its first side × its second:"}[latest.flag] ?? "Its name:";
  labelling.value = latest.label;
}

function add(flag, given) {
  let label = SIZES[flag], count = 0;
  if (label) regions.splice(0, Infinity, ...regions.filter(one => !(one.flag in SIZES)));
  if (flag === "line" || flag === "zone") do label = flag + ++count; while (regions.some(one => one.label === label));
  regions.push({flag, given, label});
  offerLabel();
}

function finish() {
  const flag = chosen(), enough = isStroke(flag) ? 2 : flag === "ground" ? 4 : 3;
  if (corners.length >= enough) add(flag, corners.flat());
  corners = [];
  draw();
}

labelling.oninput = () => {
  regions.at(-1).label = labelling.value.trim();
  draw();
};
for (const choice of document.querySelectorAll("[name=flag]")) choice.onchange = () => {
  corners = [];
  draw();
};
board.onpointerdown = event => {
  if (event.button) return;
  board.setPointerCapture(event.pointerId);
  pressed = pixel(event);
};
board.onpointermove = event => {
  if (corners.length) draw([...corners.flat(), ...pixel(event)]);
  else if (pressed) draw(isStroke(chosen()) ? [...pressed, ...pixel(event)] : rectangle(pressed, pixel(event)), false);
};
board.onpointerup = event => {
  if (!pressed) return;
  const point = pixel(event), flag = chosen(), dragged = !corners.length && !close(pressed, point);
  if (dragged && flag !== "ground") add(flag, isStroke(flag) ? [...pressed, ...point] : rectangle(pressed, point));
  else if (corners.length && (close(point, corners[0]) || close(point, corners.at(-1)))) finish();
  else if (corners.push(point) === (isStroke(flag) ? 2 : flag === "ground" ? 4 : 0)) finish();
  pressed = null;
  draw();
};
document.addEventListener("keydown", event => {
  if (event.key === "Escape") corners = [];
  if (event.key === "Escape" || (event.key === "Enter" && corners.length)) finish();
});
document.getElementById("undo").onclick = () => {
  (corners.length ? corners : regions).pop();
  offerLabel();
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
  add("ignore", rectangle(corner, end));
  draw();
};
draw();
