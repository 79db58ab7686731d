// The video player. All times are in the source's clock, so the page has its own controls: the
// browser's controls would show the video's clock.
const video = document.querySelector("video");
const activityChart = byId("activity"), player = byId("player"), toggle = byId("toggle"), slider = byId("position");
const cursor = activityChart.appendChild(element("span", {id: "cursor"}));
const playlist = report.playlist.map(([address, start, end, offset]) => ({address, start, end, offset}));
// Seconds added to a seek, so that rounding cannot make it land on the previous frame.
const SEEK_MARGIN = 0.001;
// The seconds that one press of a key seeks by. It is less in a short recording.
const SEEK_SECONDS = Math.max(Math.min(5, (report.last - report.first) / 20), report.frameSeconds);
let currentEntry = playlist[0];
let stopTime = Infinity;

function showTime(seconds) {
  position = slider.value = seconds;
  slider.setAttribute("aria-valuetext", byId("now").textContent = formatDateAndTime(seconds));
  cursor.style.left = `${100 * clamp((seconds - report.first) / (report.last - report.first), 0, 1)}%`;
  document.dispatchEvent(new Event("position"));
}

function seek(seconds, end = Infinity, playing = !video.paused) {
  // Where clips overlap, prefer the later clip, which plays for longer.
  currentEntry = playlist.findLast(entry => entry.start <= seconds + SEEK_MARGIN && seconds <= entry.end + SEEK_MARGIN)
    ?? playlist.find(entry => entry.start > seconds) ?? playlist.at(-1);
  seconds = clamp(seconds, currentEntry.start, currentEntry.end);
  stopTime = end;
  video.hidden = false;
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

// Seek by some seconds. Going back into a gap between clips continues in the clip before the gap.
function skip(seconds, playing = !video.paused) {
  const target = position + seconds, before = playlist.findLast(entry => entry.start <= target + SEEK_MARGIN);
  seek(seconds < 0 && before ? Math.min(target, before.end) : target, Infinity, playing);
}

function stepFrame(count) {
  video.pause();
  skip(count * report.frameSeconds, false);
}

function togglePlay() {
  if (!video.paused) video.pause();
  else if (video.hidden) seek(position, Infinity, true);
  else video.play().catch(() => {});
}

function sourceTime() {
  return currentEntry.start + video.currentTime - currentEntry.offset;
}

video.ontimeupdate = () => {
  if (video.seeking || !video.readyState) return;
  currentEntry = playlist.findLast(entry => entry.address === currentEntry.address && entry.offset <= video.currentTime + SEEK_MARGIN) ?? currentEntry;
  // A paused video stays at the time that was asked for, so that rounding cannot add up over seeks.
  if (!video.paused || video.ended) showTime(Math.min(sourceTime(), currentEntry.end));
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
video.onloadstart = video.onerror = event => byId("unplayable").hidden = event.type !== "error";
toggle.onclick = video.onclick = togglePlay;
byId("speed").onchange = event => video.playbackRate = video.defaultPlaybackRate = +event.target.value;
byId("larger").onclick = video.ondblclick = () => player.requestFullscreen();
activityChart.onclick = click => {
  const box = activityChart.getBoundingClientRect();
  seek(report.first + (report.last - report.first) * (click.clientX - box.left) / box.width);
};
slider.oninput = () => seek(+slider.value);
slider.onkeydown = video.onkeydown = event => {
  const direction = {ArrowLeft: -1, ArrowRight: 1}[event.key];
  if (direction) skip(direction * SEEK_SECONDS);
  else if (event.key === " " || event.key === "Enter") togglePlay();
  else return;
  event.preventDefault();
};
bindKeys({k: togglePlay, j: () => skip(-SEEK_SECONDS), l: () => skip(SEEK_SECONDS), ",": () => stepFrame(-1), ".": () => stepFrame(1)});
document.addEventListener("goto", event => play(...event.detail));
// Whatever is scrolled into view must not end up under the player.
new ResizeObserver(() => document.body.style.setProperty("--player-height", `${player.offsetHeight}px`)).observe(player);
showTime(report.first);
