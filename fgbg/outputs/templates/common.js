// Helpers for the report's scripts. Users' names enter the page only as text nodes or values.
const byId = id => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const formatCount = count => count.toLocaleString("en");
const shellQuote = text => /^[\w.,/-][\w.,/=-]*$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
// The results folder, as a command names it. A page on a server knows only the folder's own name.
const resultsFolder = (() => {
  const escaped = location.pathname.replace(/\/[^/]*$/, "").replace(/^\/(?=\w:)/, "");
  const bytes = Uint8Array.from(escaped.match(/%[\da-f]{2}|./gi) ?? [], part => part.length > 1 ? parseInt(part.slice(1), 16) : part.charCodeAt());
  const path = new TextDecoder().decode(bytes);
  return location.protocol === "file:" ? path : `./${path.split("/").at(-1)}`;
})();

function element(tag, properties = {}, ...children) {
  const created = Object.assign(document.createElement(tag), properties);
  created.append(...children);
  return created;
}

// Return the local date and time of a time in the source, in ISO 8601, or null if it is unknown.
function dateOf(seconds) {
  const offset = (report.clock.findLast(([start]) => start <= seconds + 1e-6) ?? report.clock[0])?.[1];
  return offset == null ? null : new Date(100 * Math.round(10 * (seconds + offset))).toISOString();
}

function formatTime(seconds) {
  if (dateOf(seconds)) return dateOf(seconds).slice(11, 21);
  const tenths = Math.round(10 * seconds), minutes = Math.floor(tenths / 600);
  const prefix = minutes < 60 ? minutes : `${Math.floor(minutes / 60)}:${`${minutes % 60}`.padStart(2, "0")}`;
  return `${prefix}:${(tenths % 600 / 10).toFixed(1).padStart(4, "0")}`;
}

function formatDateAndTime(seconds) {
  return dateOf(seconds) ? `${dateOf(seconds).slice(0, 10)} ${formatTime(seconds)}` : formatTime(seconds);
}

// Return a store for edits that outlast a reload. They are dropped when a later run changes `basis`.
function editStore(name, basis) {
  const key = `fgbg ${name} ${location.pathname}`;
  const hash = [...JSON.stringify(basis)].reduce((sum, character) => Math.imul(sum, 31) + character.codePointAt() | 0, 0);
  // A browser may refuse storage. The edits then last as long as the page is open.
  return {
    load() {
      try {
        const stored = JSON.parse(localStorage.getItem(key));
        return stored?.hash === hash ? stored.value : null;
      } catch { return null; }
    },
    save(value) {
      try { localStorage.setItem(key, JSON.stringify({hash, value})); } catch {}
    },
  };
}

// Connect a list of pages to the buttons on either side of it.
function connectPager(select, show) {
  const turn = step => {
    select.selectedIndex = clamp(select.selectedIndex + step, 0, select.length - 1);
    show();
  };
  select.onchange = show;
  select.previousElementSibling.onclick = () => turn(-1);
  select.nextElementSibling.onclick = () => turn(1);
}

// Put text in a field, whose Copy button works only while there is some.
function offerText(field, text) {
  field.value = text;
  Object.assign(field.nextElementSibling, {disabled: !text, textContent: "Copy"});
}

// Call an action when its key is pressed, unless the key is being typed into a field.
function bindKeys(actions) {
  document.addEventListener("keydown", event => {
    const isTyping = event.target.matches("select, input:not([type=range], [type=radio], [type=checkbox])");
    if (!isTyping && !event.ctrlKey && !event.metaKey && !event.altKey) actions[event.key.toLowerCase()]?.(event);
  });
}

for (const button of document.querySelectorAll(".copy")) button.onclick = async () => {
  const field = button.previousElementSibling;
  field.select();
  // A page that is served without TLS has no clipboard object.
  const copied = await navigator.clipboard?.writeText(field.value).then(() => true, () => false);
  button.textContent = copied || document.execCommand("copy") ? "Copied" : "Press Ctrl-C";
};

// The time in the source that the user has gone to, whether or not there is a video to show it.
let position = report.first;
// Scripts ask for a time with this event, which the player answers if the page has one.
function goTo(seconds, end = Infinity) {
  position = seconds;
  document.dispatchEvent(new CustomEvent("goto", {detail: [seconds, end]}));
}
document.addEventListener("click", click => {
  const data = click.target.closest("[data-time]")?.dataset;
  if (data) goTo(+data.time, +(data.until ?? Infinity));
});
