// The filter by class, the pages of events, and the steps from one event to the next.
const eventGrid = byId("events");
const pageSelect = byId("page");
const classSelect = byId("class");
const eventContainers = [eventGrid, ...[...document.querySelectorAll("template")].map(template => template.content)];
const allEvents = eventContainers.flatMap(container => [...container?.children ?? []]);
let pages = [];
let currentEvent = null;

function matchesClass(element) {
  return !classSelect?.value || JSON.parse(element.dataset.classes).includes(classSelect.value);
}

function showEventPage() {
  eventGrid?.replaceChildren(...pages[pageSelect?.selectedIndex ?? 0] ?? []);
}

const spanOf = event => [+event.firstChild.dataset.time, +event.firstChild.dataset.until];

function markEvent(event) {
  currentEvent?.classList.remove("current");
  currentEvent = event;
  event.classList.add("current");
}

// Go to the next event (1) or the previous (-1), from the marked event if the player is still in it.
function stepEvent(step) {
  const events = pages.flat(), [start, end] = currentEvent ? spanOf(currentEvent) : [];
  // The player checks its time only now and then, so it stops a little after an event's end.
  const isInEvent = events.includes(currentEvent) && start <= position && position <= end + 1;
  const following = events.findIndex(event => spanOf(event)[0] >= position);
  const index = isInEvent ? events.indexOf(currentEvent) + step : (following < 0 ? events.length : following) - (step < 0);
  if (!events[index]) return;
  markEvent(events[index]);
  if (pageSelect) pageSelect.selectedIndex = Math.floor(index / report.pageSize);
  showEventPage();
  currentEvent.scrollIntoView({block: "nearest"});
  goTo(...spanOf(currentEvent));
}

function applyClassFilter() {
  const events = allEvents.filter(matchesClass);
  const size = report.pageSize;
  pages = Array.from({length: Math.ceil(events.length / size)}, (_, index) => events.slice(index * size, (index + 1) * size));
  pageSelect?.replaceChildren(...pages.map((page, index) =>
    new Option(`${index * size + 1} to ${index * size + page.length}, from ${page[0].dataset.from}`)));
  showEventPage();
  for (const element of document.querySelectorAll("[data-classes]:not(.event)")) {
    element.style.display = matchesClass(element) ? "" : "none";
  }
}

if (classSelect) classSelect.addEventListener("change", applyClassFilter);
if (pageSelect) connectPager(pageSelect, showEventPage);
if (eventGrid) {
  for (const event of allEvents) event.firstChild.onclick = () => markEvent(event);
  byId("previous").onclick = () => stepEvent(-1);
  byId("next").onclick = () => stepEvent(1);
  bindKeys({p: () => stepEvent(-1), n: () => stepEvent(1)});
}
applyClassFilter();
