// The video player. All times are in the source's clock, so the page has its own controls: the
// browser's controls would show the video's clock.
const video = document.querySelector("video");
const activityChart = document.getElementById("activity");
const player = document.getElementById("player");
const toggle = document.getElementById("toggle");
const cursor = activityChart.appendChild(Object.assign(document.createElement("span"), {id: "cursor"}));
const playlist = report.playlist.map(([address, start, end, offset]) => ({address, start, end, offset}));
// Seconds added to a seek, so that rounding cannot make it land on the previous frame.
const SEEK_MARGIN = 0.001;
let currentEntry = playlist[0];
let stopTime = Infinity;

function formatTime(seconds) {
  const tenths = Math.round(10 * seconds), minutes = Math.floor(tenths / 600);
  const prefix = minutes < 60 ? minutes : `${Math.floor(minutes / 60)}:${`${minutes % 60}`.padStart(2, "0")}`;
  return `${prefix}:${(tenths % 600 / 10).toFixed(1).padStart(4, "0")}`;
}

function showTime(seconds) {
  document.getElementById("now").textContent = formatTime(seconds);
  const fraction = (seconds - report.first) / (report.last - report.first);
  cursor.style.left = `${100 * Math.min(Math.max(fraction, 0), 1)}%`;
}

function seek(seconds, end = Infinity, playing = !video.paused) {
  // Where clips overlap, prefer the later clip, which plays for longer.
  currentEntry = playlist.findLast(entry => entry.start <= seconds + SEEK_MARGIN && seconds <= entry.end + SEEK_MARGIN)
    ?? playlist.find(entry => entry.start > seconds) ?? playlist.at(-1);
  seconds = Math.min(Math.max(seconds, currentEntry.start), currentEntry.end);
  stopTime = end;
  player.hidden = false;
  if (video.getAttribute("src") !== currentEntry.address) video.src = currentEntry.address;
  video.onloadedmetadata = () => {
    video.currentTime = currentEntry.offset + seconds - currentEntry.start + SEEK_MARGIN;
    if (playing) video.play().catch(() => {});  // The onerror handler reports a failure.
  };
  if (video.readyState) video.onloadedmetadata();
  showTime(seconds);
}

function play(seconds, end) {
  seek(seconds, end, true);
  player.scrollIntoView({block: "nearest", behavior: "smooth"});
}

function sourceTime() {
  return currentEntry.start + video.currentTime - currentEntry.offset;
}

video.ontimeupdate = () => {
  if (video.seeking || !video.readyState) return;
  currentEntry = playlist.findLast(entry => entry.address === currentEntry.address && entry.offset <= video.currentTime + SEEK_MARGIN) ?? currentEntry;
  showTime(Math.min(sourceTime(), currentEntry.end));
  if (!video.paused && sourceTime() >= stopTime) {
    video.pause();
    stopTime = Infinity;
  }
};
video.onended = () => {
  const next = playlist[playlist.indexOf(currentEntry) + 1];
  if (next && next.start < stopTime && next.start - currentEntry.end < 1) play(Math.max(next.start, currentEntry.end), stopTime);
};
video.onplay = video.onpause = () => toggle.textContent = video.paused ? "Play" : "Pause";
video.onloadstart = video.onerror = event => document.getElementById("unplayable").hidden = event.type !== "error";
toggle.onclick = video.onclick = () => video.paused ? video.play().catch(() => {}) : video.pause();
document.getElementById("speed").onchange = event => video.playbackRate = video.defaultPlaybackRate = +event.target.value;
document.getElementById("larger").onclick = video.ondblclick = () => player.requestFullscreen();
activityChart.onclick = click => {
  const box = activityChart.getBoundingClientRect();
  seek(report.first + (report.last - report.first) * (click.clientX - box.left) / box.width);
};
document.addEventListener("click", click => {
  const data = click.target.closest("[data-time]")?.dataset;
  if (data) play(+data.time, +(data.until ?? Infinity));
});
showTime(report.first);
