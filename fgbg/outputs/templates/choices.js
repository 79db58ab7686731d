// The class and the page of events that are shown.
const shelf = document.getElementById("events"), pager = document.getElementById("page");
const chooser = document.getElementById("class");
const holders = [shelf, ...[...document.querySelectorAll("template")].map(one => one.content)];
const allEvents = holders.flatMap(holder => [...holder?.children ?? []]);
let pages = [];

function isChosen(element) {
  return !chooser?.value || JSON.parse(element.dataset.classes).includes(chooser.value);
}

function turn(by) {
  const at = pager ? Math.min(Math.max(pager.selectedIndex + by, 0), pages.length - 1) : 0;
  if (pager) pager.selectedIndex = at;
  shelf?.replaceChildren(...pages[at] ?? []);
}

function choose() {
  const chosen = allEvents.filter(isChosen), size = report.pageSize;
  pages = Array.from({length: Math.ceil(chosen.length / size)}, (_, at) => chosen.slice(at * size, (at + 1) * size));
  pager?.replaceChildren(...pages.map((page, at) =>
    new Option(`${at * size + 1} to ${at * size + page.length}, from ${page[0].dataset.from}`)));
  turn(0);
  for (const element of document.querySelectorAll("[data-classes]:not(.event)")) {
    element.style.display = isChosen(element) ? "" : "none";
  }
}

if (chooser) chooser.onchange = choose;
if (pager) {
  pager.onchange = () => turn(0);
  document.getElementById("earlier").onclick = () => turn(-1);
  document.getElementById("later").onclick = () => turn(1);
}
choose();
