// The text beside the map. It is only ever set as text, never as markup.

const element = (id) => document.getElementById(id);

function listItem(activity, figure) {
  const item = document.createElement("li");
  const dot = Object.assign(document.createElement("span"), { className: "dot" });
  dot.style.color = activity.colour;
  item.title = activity.explanation;
  item.append(dot, activity.label, Object.assign(document.createElement("output"), { value: figure }));
  return item;
}

/** How many trains do each of `activities` at this step. */
function showLegend(activities, trains, step) {
  const present = trains.map((train) => train.spellAt(step).activity);
  const items = activities.map((activity) => listItem(activity, present.filter((other) => other === activity).length));
  element("legend").replaceChildren(...items);
}

/** A button for each train that is ready to depart and has not, by its start. */
function showWaiting(trains, step) {
  const starts = new Map();
  for (const train of trains) {
    const isDue = step < Math.min(train.departure, train.arrival ?? Infinity);
    if (!isDue || ["NOT_READY", "RUNNING"].includes(train.spellAt(step).activity.name)) continue;
    const button = Object.assign(document.createElement("button"), { value: train.handle, textContent: train.handle });
    button.style.color = train.spellAt(step).activity.colour;
    const start = `(${train.start.join(", ")}) `;
    starts.set(start, [...(starts.get(start) ?? []), button]);
  }
  const lines = [...starts].map(([start, buttons]) => {
    const line = document.createElement("p");
    line.append(start, ...buttons);
    return line;
  });
  element("waiting").replaceChildren(...(lines.length ? lines : ["Nobody"]));
}

function showJourney(train) {
  const cell = ([row, column]) => `(${row}, ${column})`;
  const earliest = train.earliest ? ` May depart at step ${train.earliest}.` : "";
  const latest = train.latest === null ? "" : ` Due by step ${train.latest}.`;
  const end = train.arrival === null ? (train.visits.length ? "Never arrives." : "Never departs.") : `Arrives at step ${train.arrival}.`;
  const served = train.stops.filter((stop) => stop.served).length;
  const stops = train.stops.length ? ` Serves ${served} of ${train.stops.length} stops.` : "";
  element("journey").textContent = `From ${cell(train.start)} to ${cell(train.target)} at speed ${train.speed}.${earliest}${latest} ${end}${stops}`;

  const totals = new Map();
  for (const { step, end, activity } of train.spells.filter((spell) => spell.step < train.end)) {
    totals.set(activity, (totals.get(activity) ?? 0) + end - step);
  }
  element("totals").replaceChildren(...[...totals].map(([activity, steps]) => listItem(activity, steps)));
}

function showActivity(train, step) {
  const { activity, blocker, ...spell } = train.spellAt(step), arrived = activity.name === "ARRIVED";
  element("now").firstElementChild.style.color = activity.colour;
  element("activity").textContent = activity.label;
  element("since").textContent = arrived
    ? `at step ${spell.step}`
    : `from step ${spell.step} to ${spell.end}${step < train.departure ? ", off the map" : ""}`;
  element("explanation").textContent = activity.explanation;
  Object.assign(element("blocker"), { hidden: blocker < 0, value: blocker, textContent: `Train ${blocker}` });
}
