// The slit-scans, the lists of crossings, and the user's corrections to them.
// A crossing's status is "counted" or "removed" if it was found automatically, and else "added".
const {knots, pageFrames, speedUnit} = report.review;
const frameCount = knots.at(-1)[0] + 1;
const lineSelect = byId("review-line"), directionSelect = byId("review-direction");
const slit = byId("slit"), slitSelect = document.querySelector("#slit-pages select");
const crossingSelect = document.querySelector("#crossing-pages select");
const slitCursor = slit.appendChild(element("span", {id: "slit-cursor"}));
const ARROWS = {left: "←", right: "→", up: "↑", down: "↓"};
const LISTED_CROSSINGS = 100;
// A crossing plays from this many seconds before it, so that the object is seen to arrive.
const LEAD_SECONDS = 1;
// A line's edits are kept until a later run changes its place or its automatic crossings.
const automaticCrossings = line => line.rows.filter(row => row[3] !== "added").map(row => row.slice(0, 3)).sort();
const lines = report.review.lines.map(line =>
  ({...line, store: editStore(`corrections ${line.name}`, [line.prefix, automaticCrossings(line)])}));
let listed = [];
let currentCrossing = null;

const currentLine = () => lines[lineSelect.selectedIndex];
const crossingKey = crossing => `${crossing.track} ${crossing.time}`;
const pageUrl = page => `${currentLine().prefix}-page-${`${page + 1}`.padStart(4, "0")}.jpg`;
const framesOnPage = page => Math.min(pageFrames, frameCount - page * pageFrames);

// Convert between a frame's index (column 0 of the knots) and its time (column 1).
function interpolate(value, from, to) {
  let low = 0, high = knots.length - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (knots[middle][from] <= value) low = middle;
    else high = middle;
  }
  const before = knots[low], after = knots[high];
  return before[to] + (after[to] - before[to]) * (value - before[from]) / (after[from] - before[from]);
}
const timeOfFrame = frame => clamp(+interpolate(frame, 0, 1).toFixed(6), report.first, report.last);
const frameOfTime = time => clamp(Math.round(interpolate(time, 1, 0)), 0, frameCount - 1);
const pageOf = crossing => Math.floor(crossing.frame / pageFrames);
const percentOnPage = frame => `${100 * (frame % pageFrames + 0.5) / framesOnPage(Math.floor(frame / pageFrames))}%`;

// Set a line's crossings to those of the run, with any `edits` in place of the run's corrections.
function loadCrossings(line, edits) {
  line.crossings = line.rows.map(([time, track, side, status, along, speed, className, picture]) =>
    ({time, frame: frameOfTime(time), track, direction: line.directions[side], status, along, speed, className, picture}));
  if (edits) {
    const removed = new Set(edits.filter(edit => edit.status === "removed").map(crossingKey));
    line.crossings = line.crossings.filter(crossing => crossing.status !== "added");
    for (const crossing of line.crossings) crossing.status = removed.has(crossingKey(crossing)) ? "removed" : "counted";
    line.crossings.push(...edits.filter(edit => edit.status === "added"));
  }
  line.crossings.sort((a, b) => a.time - b.time || a.track - b.track);
}

const editsOf = line => line.crossings.filter(crossing => crossing.status !== "counted");
const corrections = () => lines.map(editsOf);
const storeEdits = line => line.store.save({applied: line.applied, edits: editsOf(line)});

// Merge the stored edits with the corrections of this run, which may be later than the edits.
// The edits decide a crossing only if they differ from the corrections on which they were made.
function restoreEdits(line) {
  const {applied, edits} = line.store.load() ?? {applied: [], edits: []};
  const keyOf = edit => edit.status === "added" ? `${edit.frame} ${edit.direction}` : crossingKey(edit);
  const merged = [...new Set([...edits, ...line.applied].map(keyOf))].flatMap(key => {
    const [before, edited, now] = [applied, edits, line.applied].map(list => list.filter(edit => keyOf(edit) === key));
    return [before.length, now.length].includes(edited.length) ? now : edited;
  });
  loadCrossings(line, merged);
  storeEdits(line);
}

function correctionsCsv() {
  const quote = text => `"${text.replace(/^(?= *[=+\-@\t\r])/, "'").replaceAll('"', '""')}"`;
  const hasClasses = corrections().flat().some(crossing => crossing.status === "added" && crossing.className);
  const rows = corrections().flatMap((crossings, number) => crossings.map(({status, direction, time, track, className}) =>
    [status === "added" ? "add" : "remove", quote(lines[number].name), direction, time, track || "",
     ...hasClasses ? [status === "added" ? quote(className ?? "") : ""] : []]));
  const header = ["action", "line", "direction", "time", "track", ...hasClasses ? ["class_name"] : []];
  return [header, ...rows].map(row => `${row.join(",")}\r\n`).join("");
}

function showTotals() {
  for (const button of document.querySelectorAll("#lines [data-direction]")) {
    const {line, class: className} = button.closest("tr").dataset, {direction} = button.dataset;
    const crossings = lines[line].crossings.filter(crossing => matches(crossing, direction, className));
    const countWithout = status => formatCount(crossings.filter(crossing => crossing.status !== status).length);
    button.firstChild.textContent = countWithout("removed");
    const isCorrected = crossings.some(crossing => crossing.status !== "counted");
    button.nextElementSibling.textContent = isCorrected ? `corrected from ${countWithout("added")} automatic` : "";
  }
  const all = corrections().flat(), added = all.filter(crossing => crossing.status === "added").length;
  const isApplied = correctionsCsv() === appliedCsv;
  byId("edits").textContent = `${all.length - added} struck out and ${added} added${isApplied ? "." : ", not yet applied."}`;
  byId("save").disabled = isApplied && !all.length;
  byId("discard").disabled = byId("apply").hidden = isApplied;
}

function matches(crossing, direction, className) {
  return (!direction || crossing.direction === direction) && (!className || crossing.className === className);
}

function describe({time, direction, status, track}) {
  return `${formatTime(time)}, ${direction}, ${status === "added" ? "added" : `track ${track}`}${status === "removed" ? ", struck out" : ""}`;
}

function showSlit() {
  const line = currentLine(), page = slitSelect.selectedIndex, first = page * pageFrames;
  byId("slit-figure").hidden = !line.hasSlit;
  byId("no-slit").hidden = line.hasSlit;
  byId("slit-pages").hidden = !line.hasSlit || slitSelect.length < 2;
  if (!line.hasSlit) return;
  if (slit.firstChild.getAttribute("src") !== pageUrl(page)) slit.firstChild.src = pageUrl(page);
  // A short last page keeps the scale of the others.
  slit.style.width = byId("slit-times").style.width = `${100 * framesOnPage(page) / framesOnPage(0)}%`;
  const ticks = framesOnPage(page) > framesOnPage(0) / 2 ? [0, 0.5, 1] : [0, 1];
  byId("slit-times").replaceChildren(...ticks.map(share => element("span", {}, formatTime(timeOfFrame(first + share * (framesOnPage(page) - 1))))));
  // Every direction and class is marked, since an object without a mark must mean a miss.
  byId("markers").replaceChildren(...line.crossings.filter(crossing => pageOf(crossing) === page).map(crossing => {
    const marker = element("button", {className: `marker ${crossing.status}`, title: describe(crossing), tabIndex: -1, crossing},
      crossing.status === "removed" ? "×" : ARROWS[crossing.direction]);
    marker.classList.toggle("second", crossing.direction === line.directions[1]);
    marker.classList.toggle("current", crossing === currentCrossing);
    Object.assign(marker.style, {left: percentOnPage(crossing.frame), top: `${100 * (crossing.along ?? 0.5)}%`});
    return marker;
  }));
  showSlitCursor();
}

function showSlitCursor() {
  const frame = frameOfTime(position);
  slitCursor.hidden = !report.playlist.length || Math.floor(frame / pageFrames) !== slitSelect.selectedIndex;
  slitCursor.style.left = percentOnPage(frame);
}

// Return a crossing's picture. One that was hidden or added shows its part of the slit-scan.
function pictureOf(crossing) {
  if (crossing.picture) return element("img", {src: currentLine().prefix + crossing.picture, alt: "", loading: "lazy"});
  const strip = element("span", {className: "strip"}), page = pageOf(crossing);
  if (currentLine().hasSlit) Object.assign(strip.style, {
    backgroundImage: `url("${pageUrl(page)}")`,
    backgroundSize: `${2 * framesOnPage(page)}px 100%`,
    backgroundPositionX: `${56 - 2 * (crossing.frame % pageFrames)}px`,
  });
  return strip;
}

function showList() {
  const first = Math.max(crossingSelect.selectedIndex, 0) * LISTED_CROSSINGS;
  const cards = listed.slice(first, first + LISTED_CROSSINGS).map(crossing => {
    const {time, direction, speed, track, className, status} = crossing;
    const facts = [[direction, speed && `${speed} ${speedUnit}`], [status === "added" ? "added" : `track ${track}`, className]];
    const play = element("button", {className: "play", onclick: () => playCrossing(crossing)}, pictureOf(crossing),
      element("strong", {}, formatTime(time)), ...facts.map(parts => element("div", {}, parts.filter(Boolean).join(", "))));
    const action = {counted: "Strike out", removed: "Restore", added: "Delete"}[status];
    const strike = element("button", {className: "strike", onclick: () => toggleCrossing(crossing)}, action);
    strike.setAttribute("aria-label", `${action} ${describe(crossing)}`);
    return element("div", {className: `crossing ${status}${crossing === currentCrossing ? " current" : ""}`}, play, strike);
  });
  // The cards are made anew, so the keyboard's focus is moved to the button that takes its place.
  const buttons = () => [...byId("crossings").querySelectorAll("button")], focused = buttons().indexOf(document.activeElement);
  byId("crossings").replaceChildren(...cards.length ? cards : ["No crossings."]);
  if (focused >= 0) (buttons()[focused] ?? buttons().at(-1))?.focus({preventScroll: true});
}

// Show everything again, on the page of the list that holds the current crossing.
function showReview() {
  const shownPage = crossingSelect.selectedIndex;
  listed = currentLine().crossings.filter(crossing => matches(crossing, directionSelect.value, classSelect?.value));
  crossingSelect.replaceChildren(...listed.flatMap((crossing, index) => index % LISTED_CROSSINGS ? [] :
    new Option(`${index + 1} to ${Math.min(index + LISTED_CROSSINGS, listed.length)}, from ${formatTime(crossing.time)}`)));
  const index = listed.indexOf(currentCrossing);
  crossingSelect.selectedIndex = index < 0 ? clamp(shownPage, 0, crossingSelect.length - 1) : Math.floor(index / LISTED_CROSSINGS);
  byId("crossing-pages").hidden = crossingSelect.length < 2;
  showList();
  showSlit();
  showTotals();
}

function selectCrossing(crossing) {
  currentCrossing = crossing;
  slitSelect.selectedIndex = pageOf(crossing);
  showReview();
}

function playCrossing(crossing) {
  selectCrossing(crossing);
  goTo(Math.max(crossing.time - LEAD_SECONDS, report.first));
}

function toggleCrossing(crossing) {
  const {crossings} = currentLine();
  if (crossing.status === "added") crossings.splice(crossings.indexOf(crossing), 1);
  else crossing.status = crossing.status === "counted" ? "removed" : "counted";
  storeEdits(currentLine());
  selectCrossing(crossing);
}

function addCrossing(frame, side) {
  const line = currentLine(), direction = line.directions[side];
  const crossing = {time: timeOfFrame(frame), frame, track: 0, direction, status: "added", className: classSelect?.value || null};
  line.crossings.splice(line.crossings.findLastIndex(other => other.time <= crossing.time) + 1, 0, crossing);
  if (directionSelect.value !== direction) directionSelect.value = "";
  storeEdits(currentLine());
  selectCrossing(crossing);
}

function openLine(direction = "") {
  const line = currentLine();
  directionSelect.replaceChildren(new Option("both directions", ""), ...line.directions.map(name => new Option(name)));
  directionSelect.value = direction;
  line.directions.forEach((name, side) => {
    document.querySelector(`[name=action][value="${side}"] + span`).textContent = `adds a crossing ${name}`;
    document.querySelector(`[data-add="${side}"]`)?.replaceChildren(name);
  });
  byId("slit-top").textContent = `the line's ${line.isLevel ? "left" : "upper"} end`;
  currentCrossing = null;
  crossingSelect.selectedIndex = 0;
  showReview();
}

slit.onclick = click => {
  const action = document.querySelector("[name=action]:checked").value, {crossing} = click.target;
  const box = slit.getBoundingClientRect(), page = slitSelect.selectedIndex, count = framesOnPage(page);
  const frame = page * pageFrames + clamp(Math.floor(count * (click.clientX - box.left) / box.width), 0, count - 1);
  if (action === "play") crossing ? playCrossing(crossing) : goTo(timeOfFrame(frame));
  else if (action !== "strike") addCrossing(frame, +action);
  else if (crossing) toggleCrossing(crossing);
};
for (const button of document.querySelectorAll("[data-add]")) button.onclick = () => addCrossing(frameOfTime(position), +button.dataset.add);
for (const button of document.querySelectorAll("#lines [data-direction]")) button.onclick = () => {
  const {line, class: className} = button.closest("tr").dataset;
  if (classSelect && [...classSelect.options].some(option => option.value === className)) {
    classSelect.value = className;
    applyClassFilter();
  }
  lineSelect.selectedIndex = +line;
  openLine(button.dataset.direction);
  lineSelect.scrollIntoView();
  byId("crossings").focus({preventScroll: true});
};
byId("save").onclick = () => {
  // The byte order mark makes spreadsheets read the file as UTF-8.
  const file = new Blob(["\ufeff", correctionsCsv()], {type: "text/csv"});
  element("a", {href: URL.createObjectURL(file), download: "corrections.csv"}).click();
};
byId("discard").onclick = () => {
  if (!confirm("Discard the changes that have not been applied?")) return;
  for (const line of lines) {
    line.store.save(null);
    loadCrossings(line);
  }
  showReview();
};
lineSelect.onchange = () => openLine();
directionSelect.onchange = () => openLine(directionSelect.value);
classSelect?.addEventListener("change", showReview);
connectPager(slitSelect, showSlit);
connectPager(crossingSelect, showList);
document.addEventListener("position", showSlitCursor);

for (let frame = 0; frame < frameCount; frame += pageFrames) slitSelect.add(new Option(`From ${formatDateAndTime(timeOfFrame(frame))}`));
offerText(document.querySelector("#apply input"), `fgbg recount ${shellQuote(resultsFolder)} --corrections corrections.csv`);
for (const line of lines) {
  loadCrossings(line);
  line.applied = editsOf(line);
}
const appliedCsv = correctionsCsv();
lines.forEach(restoreEdits);
openLine();
