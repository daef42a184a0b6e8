// The player: a time, a selected train, and the controls that change them.

const episode = JSON.parse(element("episode").textContent);
const trains = episode.trains.map((packed, handle) => new Train(handle, packed, episode));
const seen = new Set(trains.flatMap((train) => train.spells.map((spell) => spell.activity)));
const activities = episode.activities.filter((activity) => seen.has(activity));
const player = { time: 0, playing: false, selected: null, lastFrame: null, shownStep: null, scheduled: false };

const map = new TrackMap(element("map"), episode.pieces, {
  bridges: episode.bridges,
  platforms: episode.platforms,
  onChange: redraw,
  onClick: (x, y) => select(layer.trainAt(x, y)),
});
const layer = new TrainLayer(map, trains);
const diagram = new Diagram(element("diagram"), seek);

function redraw() {
  if (!player.scheduled) requestAnimationFrame(drawFrame);
  player.scheduled = true;
}

function drawFrame(now) {
  player.scheduled = false;
  if (player.playing) {
    const seconds = Math.min((now - (player.lastFrame ?? now)) / 1000, 0.25); // a hidden tab gets no frames
    player.lastFrame = now;
    seek(player.time + seconds * element("rate").value);
    if (player.time === episode.steps) setPlaying(false);
  }
  const { time, selected } = player, step = Math.floor(time);
  if (step !== player.shownStep) {
    player.shownStep = element("time").value = step;
    element("clock").textContent = `step ${step} of ${episode.steps}`;
    showLegend(activities, trains, step);
    showWaiting(trains, step);
    if (selected) showActivity(selected, step);
  }
  layer.draw(time, selected);
  if (selected) diagram.draw(selected, time);
}

function seek(time) {
  player.time = Math.min(Math.max(time, 0), episode.steps);
  redraw();
}

function setPlaying(playing) {
  Object.assign(player, { playing, lastFrame: null });
  element("play").textContent = playing ? "Pause" : "Play";
  seek(playing && player.time === episode.steps ? 0 : Math.floor(player.time));
}

function select(train) {
  Object.assign(player, { selected: train, shownStep: null });
  element("train").value = train?.handle ?? "";
  element("details").hidden = !train;
  element("hint").hidden = Boolean(train);
  if (train) showJourney(train);
  redraw();
}

for (const { handle, arrival } of trains) {
  element("train").add(new Option(`Train ${handle}${arrival === null ? " (never arrives)" : ""}`, handle));
}
element("train").onchange = element("blocker").onclick = (event) => select(trains[event.target.value] ?? null);
element("waiting").onclick = (event) => event.target.value && select(trains[event.target.value]);
element("numbers").onchange = (event) => {
  layer.numbered = event.target.checked;
  redraw();
};
element("play").onclick = () => setPlaying(!player.playing);
element("time").oninput = (event) => seek(Number(event.target.value));
element("zoom-in").onclick = () => map.zoom(1.5);
element("zoom-out").onclick = () => map.zoom(1 / 1.5);
element("fit").onclick = () => map.fit();
document.addEventListener("keydown", (event) => {
  if (event.altKey || event.ctrlKey || event.metaKey) return; // Alt+Left is the browser's way back
  const stride = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (event.key === " " && !event.target.matches("button, select, #numbers")) setPlaying(!player.playing);
  else if (stride && !event.target.matches("select")) seek(Math.floor(player.time) + stride);
  else return;
  event.preventDefault();
});
