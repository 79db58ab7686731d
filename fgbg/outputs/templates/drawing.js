// The drawing tool: shapes are drawn and moved on the scene, or typed into a list beside it.
const board = byId("board"), roundBox = document.querySelector("#round input");
// Points that are closer than this many screen pixels count as the same point.
const CLICK_TOLERANCE = 8;
const HINTS = {
  region: "Drag a rectangle, or click a polygon's corners and then its first corner again.",
  circle: "Drag from the circle's centre to its edge.",
  grid: "Drag a rectangle around all the arenas. Each cell of the grid becomes one.",
  line: "Drag from one end of the line to the other.",
  ruler: "Drag along something whose length you know, and then type that length.",
  ground: "Click the four corners of a rectangle that lies flat on the ground, and then type its size.",
  move: "Drag a shape, or one of its white handles.",
};
const shapeStore = editStore("shapes", [report.shape, report.marks]);
let shapes = shapeStore.load() ?? structuredClone(runShapes);
// The earlier states of `shapes`, for Undo.
const undoStack = [];
let selected = null;
let pressedAt = null;
let corners = [];
// While a shape is dragged: a function from the pointer's position to the shape's coordinates.
let dragged = null;

const selectedFlag = () => document.querySelector("[name=flag]:checked").value;
const tolerance = () => CLICK_TOLERANCE * width / board.getBoundingClientRect().width;
const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const isNear = (a, b) => distance(a, b) < tolerance();
const gridSize = () => [byId("rows"), byId("columns")].map(input => selectedFlag() === "arena" ? clamp(Math.round(+input.value), 1, +input.max) : 1);
const isGrid = () => gridSize().some(count => count > 1);
const isRound = () => roundBox.checked && isRegion(selectedFlag());
const remember = () => undoStack.push(structuredClone(shapes));

function sourcePixel(event) {
  const box = board.getBoundingClientRect();
  return [Math.round(width * clamp((event.clientX - box.left) / box.width, 0, 1)),
          Math.round(height * clamp((event.clientY - box.top) / box.height, 0, 1))];
}

function rectangle([x, y], [u, v]) {
  const left = Math.min(x, u, width - 1), top = Math.min(y, v, height - 1);
  return [left, top, Math.max(1, Math.abs(x - u)), Math.max(1, Math.abs(y - v))];
}

// Return the coordinates of each shape that a drag makes, row by row for a grid.
function dragPlaces(start, end) {
  if (isSegment(selectedFlag())) return [[...start, ...end]];
  if (!isGrid()) return [isRound() ? [...start, Math.max(1, Math.round(distance(start, end)))] : rectangle(start, end)];
  const [rows, columns] = gridSize(), [left, top, across, down] = rectangle(start, end);
  const at = (row, column) => [Math.round(left + across * column / columns), Math.round(top + down * row / rows)];
  const radius = Math.max(1, Math.floor((Math.min(across / columns, down / rows) - 1) / 2));
  return Array.from({length: rows * columns}, (_, index) => {
    const row = Math.floor(index / columns), column = index % columns;
    return isRound() ? [...at(row + 0.5, column + 0.5), radius] : rectangle(at(row, column), at(row + 1, column + 1));
  });
}

function svgElement(tag, attributes, ...children) {
  const created = document.createElementNS(board.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) created.setAttribute(name, value);
  created.append(...children);
  return created;
}

function drawShapes() {
  const drawn = shapes.filter(pathOf);
  byId("drawn").replaceChildren(
    ...drawn.map(shape => svgElement("path", {class: `${shape.flag}${shape === selected ? " selected" : ""}`, d: pathOf(shape)})),
    ...drawn.filter(shape => shape.label).map(shape => {
      const [x, y] = handlesOf(shape)[0], size = width / (shape.flag === "arena" ? 60 : 40);
      const offset = kindOf(shape) === "circle" ? {"text-anchor": "middle", dy: ".35em"} : {dx: ".2em", dy: "1em"};
      return svgElement("text", {x, y, "font-size": size, ...offset}, shape.label);
    }),
    ...selectedFlag() === "move" ? drawn.flatMap(handlesOf).map(point => svgElement("path", {class: "handle", d: `M${point}h0`})) : []);
}

function drawDraft(pointer) {
  const flag = selectedFlag(), paths = corners.map(corner => [`${flag} corner`, `M${corner}h0`]);
  if (corners.length) paths.push([flag, `M${[...corners, pointer ?? corners.at(-1)].join(" ")}`]);
  else if (pressedAt && pointer && flag !== "ground") paths.push(...dragPlaces(pressedAt, pointer).map(place => [flag, pathOf({flag, place: `${place}`})]));
  byId("draft").replaceChildren(...paths.map(([name, d]) => svgElement("path", {class: name, d})));
}

// Store the shapes, and show their flags or else what is wrong with them.
function showFlags() {
  shapeStore.save(shapes);
  const fault = firstFault(shapes), {needed, replaced} = flagChanges(shapes);
  [...byId("shapes").children].forEach((row, index) => row.classList.toggle("invalid", shapes[index] === fault?.shape));
  byId("problem").hidden = !fault;
  if (fault) {
    const {flag, label} = fault.shape;
    byId("problem").textContent = `--${flag} ${isNamed(flag) ? label : ""} ${fault.reason}.`;
  }
  const old = replaced.map(flag => `--${flag}`).join(" and ");
  const advice = old ? `Remove every ${old} from your command${needed.length ? ", and add these flags:" : "."}` : needed.length ? "Add these flags to your command:" : "";
  byId("advice").textContent = fault ? "" : advice;
  offerText(byId("flags"), fault ? "" : needed.map(formatFlag).join(" "));
  const command = fault ? "" : recountCommand(shapes);
  offerText(document.querySelector("#recount input"), command);
  byId("recount").hidden = !command;
  drawShapes();
}

function shapeRow(shape) {
  const field = (key, description, placeholder = "") => {
    const input = element("input", {className: key, value: shape[key], placeholder, title: description, spellcheck: false});
    input.setAttribute("aria-label", `${description} of the ${shape.flag}`);
    let isEdited = false;
    input.onfocus = () => {
      [selected, isEdited] = [shape, false];
      drawShapes();
    };
    input.oninput = () => {
      if (!isEdited) remember();
      [shape[key], isEdited] = [input.value, true];
      showFlags();
    };
    return input;
  };
  const label = isScale(shape.flag) ? field("label", "Real size", shape.flag === "ruler" ? "length?" : "size?") : isNamed(shape.flag) ? field("label", "Name") : "";
  const remove = element("button", {onclick: () => setShapes(shapes.filter(other => other !== shape))}, "Delete");
  return element("div", {className: "shape"}, element("span", {}, shape.flag), label, field("place", "Coordinates"), remove);
}

function showShapes() {
  byId("shapes").replaceChildren(...shapes.map(shapeRow));
  showFlags();
}

function setShapes(changed) {
  remember();
  shapes = changed;
  showShapes();
}

function addShapes(flag, places) {
  const names = new Set(shapes.map(shape => shape.label)), columns = gridSize()[1];
  const added = places.map((place, index) => {
    if (!isNamed(flag)) return {flag, place: `${place}`, label: isScale(flag) ? "" : undefined};
    // The arenas of a grid are named as the wells of a plate are.
    const well = String.fromCharCode(65 + Math.floor(index / columns)) + (index % columns + 1);
    const name = number => places.length === 1 ? flag + number : number > 1 ? `${well}-${number}` : well;
    let number = 1;
    while (names.has(name(number))) number++;
    return {flag, place: `${place}`, label: name(number)};
  });
  selected = added.at(-1);
  // A ruler or the ground replaces any earlier scale.
  setShapes([...shapes.filter(shape => !(isScale(flag) && isScale(shape.flag))), ...added]);
  byId("shapes").scrollTop = byId("shapes").scrollHeight;
  const label = added.length === 1 ? byId("shapes").lastChild.querySelector(".label") : null;
  label?.focus({preventScroll: true});
  label?.setSelectionRange(0, label.value.length);
}

function finishPolygon() {
  const flag = selectedFlag(), minCorners = isSegment(flag) ? 2 : flag === "ground" ? 4 : 3;
  if (corners.length >= minCorners) addShapes(flag, [corners.flat()]);
  corners = [];
  drawDraft();
}

// Begin to drag the handle at a point, or else the topmost shape there.
function beginDrag(point) {
  const topFirst = shapes.filter(pathOf).reverse(), handleAt = shape => handlesOf(shape).findIndex(handle => isNear(handle, point));
  selected = topFirst.find(shape => handleAt(shape) >= 0)
    ?? topFirst.find(shape => hitTests(shape, 2 * tolerance())[1](point))
    ?? topFirst.find(shape => hitTests(shape, 1)[0](point));
  if (!selected) return;
  remember();
  const kind = kindOf(selected), numbers = numbersOf(selected), handles = handlesOf(selected), index = handleAt(selected);
  const anchors = kind === "circle" ? handles.slice(0, 1) : handles;
  const move = pointer => {
    const shift = [width, height].map((side, axis) => {
      const values = anchors.map(anchor => anchor[axis]);
      return clamp(pointer[axis] - point[axis], -Math.min(...values), side - Math.max(...values));
    });
    return numbers.map((number, at) => kind === "points" || at < 2 ? +(number + shift[at % 2]).toFixed(6) : number);
  };
  if (index < 0 || (kind === "circle" && index === 0)) dragged = move;
  else if (kind === "circle") dragged = pointer => [...handles[0], Math.max(1, Math.round(distance(handles[0], pointer)))];
  else if (kind === "rectangle") dragged = pointer => rectangle(handles[(index + 2) % 4], pointer);
  else dragged = pointer => handles.with(index, pointer).flat();
}

function showTool() {
  const flag = selectedFlag(), isDrawing = flag !== "move";
  corners = [];
  byId("round").hidden = !isDrawing || !isRegion(flag);
  byId("grid").hidden = flag !== "arena";
  byId("add").hidden = !isDrawing;
  byId("hint").textContent = HINTS[flag] ?? HINTS[isGrid() ? "grid" : isRound() ? "circle" : "region"];
  board.classList.toggle("moving", !isDrawing);
  drawDraft();
  drawShapes();
}

// The scene takes no focus, which would otherwise leave the field that a new shape's name is typed in.
board.onmousedown = event => event.preventDefault();
board.onpointerdown = event => {
  if (event.button) return;
  board.setPointerCapture(event.pointerId);
  document.activeElement.blur();
  if (selectedFlag() === "move") beginDrag(sourcePixel(event));
  else pressedAt = sourcePixel(event);
};
board.onpointermove = event => {
  if (!dragged) return drawDraft(sourcePixel(event));
  selected.place = `${dragged(sourcePixel(event))}`;
  drawShapes();
};
board.onpointerup = event => {
  if (dragged) showShapes();
  else if (pressedAt) {
    const point = sourcePixel(event), flag = selectedFlag(), isDrag = !corners.length && !isNear(pressedAt, point);
    if (isDrag && flag !== "ground") addShapes(flag, dragPlaces(pressedAt, point));
    else if (corners.length && (isNear(point, corners[0]) || isNear(point, corners.at(-1)))) finishPolygon();
    else if (!isRound() && !isGrid() && corners.push(point) === (isSegment(flag) ? 2 : flag === "ground" ? 4 : 0)) finishPolygon();
  }
  pressedAt = dragged = null;
  drawDraft();
};
bindKeys({escape: showTool, enter: () => corners.length && finishPolygon()});
for (const input of document.querySelectorAll("[name=flag], #round input, #grid input")) input.onchange = showTool;
byId("add").onclick = () => {
  const at = (x, y) => [Math.round(x * width), Math.round(y * height)], flag = selectedFlag();
  const ground = [at(0.25, 0.25), at(0.75, 0.25), at(0.75, 0.75), at(0.25, 0.75)].flat();
  addShapes(flag, flag === "ground" ? [ground] : dragPlaces(isRound() && !isGrid() ? at(0.5, 0.5) : at(0.25, 0.25), at(0.75, 0.75)));
  byId("shapes").lastChild.querySelector("input").focus();
};
byId("undo").onclick = () => {
  if (corners.length) corners.pop();
  else shapes = undoStack.pop() ?? shapes;
  drawDraft();
  showShapes();
};
byId("reset").onclick = () => setShapes(structuredClone(runShapes));
for (const button of document.querySelectorAll("[data-box]")) button.onclick = () => {
  const [x, y, w, h] = button.dataset.box.split(",").map(Number), zoom = width / report.width;
  const corner = [Math.max(0, Math.floor(x * zoom) - 2), Math.max(0, Math.floor(y * zoom) - 2)];
  const end = [Math.min(width, Math.ceil((x + w) * zoom) + 2), Math.min(height, Math.ceil((y + h) * zoom) + 2)];
  addShapes("ignore", [rectangle(corner, end)]);
};
showShapes();
showTool();
