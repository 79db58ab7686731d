// The filter by class, and the pages of events.
const eventGrid = document.getElementById("events");
const pageSelect = document.getElementById("page");
const classSelect = document.getElementById("class");
const eventContainers = [eventGrid, ...[...document.querySelectorAll("template")].map(template => template.content)];
const allEvents = eventContainers.flatMap(container => [...container?.children ?? []]);
let pages = [];

function matchesClass(element) {
  return !classSelect?.value || JSON.parse(element.dataset.classes).includes(classSelect.value);
}

function turnPage(step) {
  const index = pageSelect ? Math.min(Math.max(pageSelect.selectedIndex + step, 0), pages.length - 1) : 0;
  if (pageSelect) pageSelect.selectedIndex = index;
  eventGrid?.replaceChildren(...pages[index] ?? []);
}

function applyClassFilter() {
  const events = allEvents.filter(matchesClass);
  const size = report.pageSize;
  pages = Array.from({length: Math.ceil(events.length / size)}, (_, index) => events.slice(index * size, (index + 1) * size));
  pageSelect?.replaceChildren(...pages.map((page, index) =>
    new Option(`${index * size + 1} to ${index * size + page.length}, from ${page[0].dataset.from}`)));
  turnPage(0);
  for (const element of document.querySelectorAll("[data-classes]:not(.event)")) {
    element.style.display = matchesClass(element) ? "" : "none";
  }
}

if (classSelect) classSelect.onchange = applyClassFilter;
if (pageSelect) {
  pageSelect.onchange = () => turnPage(0);
  document.getElementById("earlier").onclick = () => turnPage(-1);
  document.getElementById("later").onclick = () => turnPage(1);
}
applyClassFilter();
