// Regions are in the source's pixels, before --scale, as the flags want them.
const board = document.getElementById("board"), flags = document.getElementById("flags");
const regions = report.regions.map(([flag, given]) => ({flag, given}));
const [height, width] = report.shape;
// Screen pixels by which a press must move to be a drag, and within which a click meets a corner.
const SLACK = 8;
let pressed = null, corners = [];

const chosen = () => document.querySelector("[name=flag]:checked").value;
const quoted = text => /^[\w.,-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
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

function draw(draft = corners.flat(), open = true) {
  const shape = (tag, flag, numbers) => `<${tag} class="${flag}" points="${numbers.join(" ")}"/>`;
  const outline = numbers => {
    const [x, y, w, h] = numbers;
    return numbers.length === 4 ? [x, y, x + w, y, x + w, y + h, x, y + h] : numbers;
  };
  const drawn = regions.filter(one => Array.isArray(one.given));
  board.querySelector("#drawn").innerHTML =
    drawn.map(one => shape("polygon", one.flag, outline(one.given))).join("") +
    (open ? shape("polyline", chosen(), draft) : shape("polygon", chosen(), outline(draft))) +
    corners.map(corner => shape("polyline", `${chosen()} corner`, [...corner, ...corner])).join("");
  flags.value = regions.map(one => `--${one.flag} ${quoted(`${one.given}`)}`).join(" ");
  document.getElementById("copy").textContent = "Copy";
}

function finish() {
  if (corners.length >= 3) regions.push({flag: chosen(), given: corners.flat()});
  corners = [];
  draw();
}

board.onpointerdown = event => {
  if (event.button) return;
  board.setPointerCapture(event.pointerId);
  pressed = pixel(event);
};
board.onpointermove = event => {
  if (corners.length) draw([...corners.flat(), ...pixel(event)]);
  else if (pressed) draw(rectangle(pressed, pixel(event)), false);
};
board.onpointerup = event => {
  if (!pressed) return;
  const point = pixel(event);
  if (!corners.length && !close(pressed, point)) regions.push({flag: chosen(), given: rectangle(pressed, point)});
  else if (corners.length && (close(point, corners[0]) || close(point, corners.at(-1)))) finish();
  else corners.push(point);
  pressed = null;
  draw();
};
document.addEventListener("keydown", event => {
  if (event.key === "Escape") corners = [];
  if (event.key === "Escape" || (event.key === "Enter" && corners.length)) finish();
});
document.getElementById("undo").onclick = () => {
  (corners.length ? corners : regions).pop();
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
  regions.push({flag: "ignore", given: rectangle(corner, end)});
  draw();
};
draw();
