// Every time here is the source's. The video's own controls would show another clock.
const video = document.querySelector("video"), strip = document.getElementById("activity");
const player = document.getElementById("player"), toggle = document.getElementById("toggle");
const cursor = strip.appendChild(Object.assign(document.createElement("span"), {id: "cursor"}));
const playlist = report.playlist.map(([address, start, end, at]) => ({address, start, end, at}));
// Seconds by which a jump lands inside its frame, whatever the rounding.
const INSIDE = 0.001;
let stretch = playlist[0], until = Infinity;

function clock(seconds) {
  const tenths = Math.round(10 * seconds), minutes = Math.floor(tenths / 600);
  const lead = minutes < 60 ? minutes : `${Math.floor(minutes / 60)}:${`${minutes % 60}`.padStart(2, "0")}`;
  return `${lead}:${(tenths % 600 / 10).toFixed(1).padStart(4, "0")}`;
}

function show(seconds) {
  document.getElementById("now").textContent = clock(seconds);
  const share = (seconds - report.first) / (report.last - report.first);
  cursor.style.left = `${100 * Math.min(Math.max(share, 0), 1)}%`;
}

function go(seconds, end = Infinity, playing = !video.paused) {
  // Clips may overlap, and the later is the one that goes on.
  stretch = playlist.findLast(one => one.start <= seconds + INSIDE && seconds <= one.end + INSIDE)
    ?? playlist.find(one => one.start > seconds) ?? playlist.at(-1);
  seconds = Math.min(Math.max(seconds, stretch.start), stretch.end);
  until = end;
  player.hidden = false;
  if (video.getAttribute("src") !== stretch.address) video.src = stretch.address;
  video.onloadedmetadata = () => {
    video.currentTime = stretch.at + seconds - stretch.start + INSIDE;
    if (playing) video.play().catch(() => {});  // A failure is told by onerror.
  };
  if (video.readyState) video.onloadedmetadata();
  show(seconds);
}

function play(seconds, end) {
  go(seconds, end, true);
  player.scrollIntoView({block: "nearest", behavior: "smooth"});
}

function now() {
  return stretch.start + video.currentTime - stretch.at;
}

video.ontimeupdate = () => {
  if (video.seeking || !video.readyState) return;
  stretch = playlist.findLast(one => one.address === stretch.address && one.at <= video.currentTime + INSIDE) ?? stretch;
  show(Math.min(now(), stretch.end));
  if (!video.paused && now() >= until) {
    video.pause();
    until = Infinity;
  }
};
video.onended = () => {
  const next = playlist[playlist.indexOf(stretch) + 1];
  if (next && next.start < until && next.start - stretch.end < 1) play(Math.max(next.start, stretch.end), until);
};
video.onplay = video.onpause = () => toggle.textContent = video.paused ? "Play" : "Pause";
video.onloadstart = video.onerror = event => document.getElementById("unplayable").hidden = event.type !== "error";
toggle.onclick = video.onclick = () => video.paused ? video.play().catch(() => {}) : video.pause();
document.getElementById("speed").onchange = event => video.playbackRate = video.defaultPlaybackRate = +event.target.value;
document.getElementById("larger").onclick = video.ondblclick = () => player.requestFullscreen();
strip.onclick = click => {
  const box = strip.getBoundingClientRect();
  go(report.first + (report.last - report.first) * (click.clientX - box.left) / box.width);
};
document.addEventListener("click", click => {
  const data = click.target.closest("[data-time]")?.dataset;
  if (data) play(+data.time, +(data.until ?? Infinity));
});
show(report.first);
