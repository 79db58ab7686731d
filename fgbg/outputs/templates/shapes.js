// The shapes of the drawing tool: their geometry, their faults and their command-line flags.
// A shape has a flag, a `place` and perhaps a `label`. The place is text as the flag takes it:
// coordinates in the source's pixels, or the name of a mask image. The label is the name of a
// line, zone or arena, or the real size of a scale.
const [height, width] = report.shape;
const isSegment = flag => flag === "line" || flag === "ruler";
const isScale = flag => flag === "ruler" || flag === "ground";
const isNamed = flag => flag === "line" || flag === "zone" || flag === "arena";
const isRegion = flag => !isSegment(flag) && flag !== "ground";
const pairsOf = numbers => numbers.flatMap((x, index) => index % 2 ? [] : [[x, numbers[index + 1]]]);
const LENGTH = String.raw`(\d+\.?\d*|\.\d+)`, UNIT = " ?(nm|µm|μm|um|mm|cm|m|km|in|ft|yd|mi)";
const SIZE_PATTERNS = {ruler: new RegExp(`^${LENGTH}${UNIT}$`), ground: new RegExp(`^${LENGTH} ?[x×] ?${LENGTH}${UNIT}$`)};
const geometryContext = element("canvas").getContext("2d");

function parseMark([flag, value]) {
  if (!isScale(flag) && !isNamed(flag)) return {flag, place: `${value}`};
  const at = value.lastIndexOf("="), [before, after] = [value.slice(0, at), value.slice(at + 1)];
  return isScale(flag) ? {flag, place: before, label: after} : {flag, place: after, label: before};
}
const runShapes = report.marks.map(parseMark);

// Return a shape's coordinates, or null if its place is not a list of numbers.
function numbersOf({place}) {
  return /^\s*-?\d+(\.\d+)?(\s*,\s*-?\d+(\.\d+)?)+\s*$/.test(place) ? place.split(",").map(Number) : null;
}

function kindOf(shape) {
  const count = numbersOf(shape)?.length;
  if (!count) return "image";
  if (!isRegion(shape.flag)) return count === (isSegment(shape.flag) ? 4 : 8) ? "points" : "unknown";
  return count === 3 ? "circle" : count === 4 ? "rectangle" : count >= 6 && count % 2 === 0 ? "points" : "unknown";
}

// Return the points by which a shape is dragged. A circle has its centre and a point on its edge.
function handlesOf(shape) {
  const numbers = numbersOf(shape) ?? [], [x, y, a, b] = numbers;
  return {
    circle: [[x, y], [x + a, y]],
    rectangle: [[x, y], [x + a, y], [x + a, y + b], [x, y + b]],
    points: pairsOf(numbers),
  }[kindOf(shape)] ?? [];
}

// Return a shape's outline as the data of an SVG path.
function pathOf(shape) {
  const handles = handlesOf(shape);
  if (kindOf(shape) !== "circle") return handles.length ? `M${handles.join(" ")}Z` : "";
  const [x, y, radius] = numbersOf(shape);
  return `M${x - radius},${y}a${radius},${radius} 0 1 0 ${2 * radius},0a${radius},${radius} 0 1 0 ${-2 * radius},0Z`;
}

// Return a function that says whether a point lies in a shape, and a function for its edge.
function hitTests(shape, edgeWidth) {
  const path = new Path2D(pathOf(shape));
  return [point => geometryContext.isPointInPath(path, ...point, "evenodd"), point => {
    geometryContext.lineWidth = edgeWidth;
    return geometryContext.isPointInStroke(path, ...point);
  }];
}

function boundsOf(shape) {
  const [x, y, radius] = numbersOf(shape), handles = handlesOf(shape);
  if (kindOf(shape) === "circle") return [x - radius, y - radius, x + radius, y + radius];
  return [Math.min, Math.max].flatMap(extreme => [0, 1].map(axis => extreme(...handles.map(point => point[axis]))));
}

// Return points that are spread over a box, or none if it is empty.
function lattice([left, top, right, bottom], side = 24) {
  if (right <= left || bottom <= top) return [];
  return Array.from({length: side * side}, (_, index) =>
    [left + (right - left) * (index % side + 0.5) / side, top + (bottom - top) * (Math.floor(index / side) + 0.5) / side]);
}

// Return points that are spread along a line, or over the inside of a region.
function pointsIn(shape) {
  if (isRegion(shape.flag)) return lattice(boundsOf(shape)).filter(hitTests(shape, 1)[0]);
  const [x, y, u, v] = numbersOf(shape);
  return Array.from({length: 101}, (_, step) => [x + (u - x) * step / 100, y + (v - y) * step / 100]);
}

function geometryFault(shape) {
  const {flag} = shape, kind = kindOf(shape), numbers = numbersOf(shape), handles = handlesOf(shape);
  if (kind === "image" && isRegion(flag) && /\.[a-z]\w*$/i.test(shape.place.trim())) return null;
  if (!handles.length || (isRegion(flag) && !numbers.every(Number.isInteger))) {
    if (isRegion(flag)) return "needs whole pixels: x,y,width,height, or x,y,radius, or three or more corners";
    return isSegment(flag) ? "needs two ends: x,y,x,y" : "needs four corners: x,y,x,y,x,y,x,y";
  }
  const isOutside = ([x, y]) => x < 0 || y < 0 || x > width || y > height;
  if (handles.slice(0, kind === "circle" ? 1 : undefined).some(isOutside)) return `reaches outside the frame, which is ${width}×${height}`;
  if (isSegment(flag)) return `${handles[0]}` === `${handles[1]}` ? "has no length" : null;
  if (kind !== "points") return numbers.slice(2).every(size => size >= 1) ? null : "has no area";
  const turns = handles.map(([x, y], index) => {
    const [[ax, ay], [bx, by]] = [handles.at(index - 2), handles.at(index - 1)];
    return (bx - ax) * (y - by) - (by - ay) * (x - bx);
  });
  if (flag !== "ground") return turns.some(Boolean) ? null : "has no area";
  return Math.min(...turns) > 0 || Math.max(...turns) < 0 ? null : "is crossed, dented or flat. Give its corners in order around it";
}

function labelFault({flag, label}, earlier) {
  if (isScale(flag)) {
    const lengths = label.trim().match(SIZE_PATTERNS[flag])?.slice(1, -1);
    if (lengths?.every(length => length >= 1e-9 && length <= 1e9)) return null;
    return flag === "ruler" ? "needs its real length and a unit, as in 50cm" : "needs the real lengths of its first and second side, as in 3.5x20m";
  }
  if (!isNamed(flag)) return null;
  if (!label.trim() || /\p{Cc}/u.test(label)) return "needs a name in printable characters";
  return earlier.some(other => isNamed(other.flag) && (other.flag === "arena") === (flag === "arena") && other.label.trim() === label.trim()) ? "has the name of another shape" : null;
}

// Return the first shape that fgbg would refuse, with the reason, or null if there is none.
function firstFault(shapes) {
  for (const [index, shape] of shapes.entries()) {
    const reason = geometryFault(shape) ?? labelFault(shape, shapes.slice(0, index));
    if (reason) return {shape, reason};
  }
  const drawn = (...flags) => shapes.filter(shape => flags.includes(shape.flag) && numbersOf(shape));
  const arenas = drawn("arena").map(shape => ({shape, bounds: boundsOf(shape), isInside: hitTests(shape, 1)[0]}));
  for (const [index, {shape, bounds, isInside}] of arenas.entries()) for (const other of arenas.slice(0, index)) {
    // Neighbours may share an edge, so the box that they share is shrunk by a pixel.
    const shared = bounds.map((side, axis) => axis < 2 ? Math.max(side, other.bounds[axis]) + 1 : Math.min(side, other.bounds[axis]) - 1);
    if (lattice(shared).some(point => isInside(point) && other.isInside(point))) return {shape, reason: `overlaps ${other.shape.label}`};
  }
  // A region that is an image cannot be seen here, so it is taken to hide nothing.
  const [rois, ignored, inArenas] = ["roi", "ignore", "arena"].map(flag => drawn(flag).map(shape => hitTests(shape, 1)[0]));
  const allows = (flag, tests, point) => !tests.length || tests.length < shapes.filter(shape => shape.flag === flag).length || tests.some(test => test(point));
  const isWatched = point => allows("roi", rois, point) && allows("arena", inArenas, point) && !ignored.some(test => test(point));
  const unwatched = drawn("line", "zone").find(shape => !pointsIn(shape).some(isWatched));
  if (unwatched) return {shape: unwatched, reason: "lies where nothing is watched"};
  const candidates = [...lattice([0, 0, width, height]), ...drawn("roi", "arena").slice(0, 20).flatMap(pointsIn)];
  return ignored.length && !candidates.some(isWatched) ? {shape: drawn("ignore").at(-1), reason: "leaves nothing to watch"} : null;
}

function formatFlag(shape) {
  const place = numbersOf(shape)?.join(",") ?? shape.place.trim(), label = shape.label?.trim();
  return `--${shape.flag} ${shellQuote(isScale(shape.flag) ? `${place}=${label}` : label ? `${label}=${place}` : place)}`;
}

// Return the flags that turn the run's command into one for these shapes, and which of the run's
// flags they replace. A kind of flag is repeated only if one of the run's own was changed.
function flagChanges(shapes) {
  const now = new Set(shapes.map(formatFlag)), before = new Set(runShapes.map(formatFlag));
  const replaced = new Set(runShapes.filter(shape => !now.has(formatFlag(shape))).map(shape => shape.flag));
  return {needed: shapes.filter(shape => replaced.has(shape.flag) || !before.has(formatFlag(shape))), replaced: [...replaced]};
}

// Return the command that applies these shapes to the stored tracks, or "" if a recount cannot.
function recountCommand(shapes) {
  const {needed, replaced} = flagChanges(shapes), kinds = new Set(needed.map(shape => shape.flag));
  const isRemoved = flag => !shapes.some(shape => shape.flag === flag || (isScale(flag) && isScale(shape.flag)));
  const needsFrames = [...kinds, ...replaced].some(flag => ["roi", "ignore", "arena"].includes(flag));
  if (!report.canRecount || !kinds.size || needsFrames || replaced.some(isRemoved)) return "";
  return ["fgbg recount", shellQuote(resultsFolder), ...shapes.filter(shape => kinds.has(shape.flag)).map(formatFlag)].join(" ");
}
