// One train's episode, unpacked from the compact form in the page.

/** The index of the last of `items` whose `step` is not after the given one, or -1. */
function lastBy(items, step) {
  let low = 0, high = items.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (items[middle].step <= step) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

class Train {
  constructor(handle, { headings, gaps, spells, ...journey }, { steps, activities }) {
    Object.assign(this, journey, { handle, visits: [], spells: [] });
    for (let index = 0; index < spells.length; index += 3) {
      const [step, activity, blocker] = spells.slice(index, index + 3);
      this.spells.push({ step, end: spells[index + 3] ?? steps, activity: activities[activity], blocker });
    }
    let [row, column] = this.start, step = 0;
    gaps.forEach((gap, index) => {
      const other = Number(headings[index + 1]);
      step += gap;
      this.visits.push({ step, row, column, side: (Number(headings[index]) + 2) % 4, other });
      column += OFFSETS[other][0];
      row += OFFSETS[other][1];
    });
    this.departure = this.visits[0]?.step ?? Infinity;
    this.end = this.arrival ?? steps;
    this.distances = this.measure();
  }

  /** Cells travelled after each step on the map. A cell is shared out among the steps that the train runs in it. */
  measure() {
    const distances = new Float32Array(Math.max(this.end + 1 - this.departure, 0));
    this.visits.forEach((visit, index) => {
      const leaves = this.visits[index + 1]?.step ?? this.end + 1, runs = [0];
      for (let step = visit.step; step < leaves - 1; step++) {
        runs.push(runs.at(-1) + (this.spellAt(step).activity.name === "RUNNING"));
      }
      runs.forEach((run, offset) => {
        distances[visit.step + offset - this.departure] = index - 0.5 + (run + 0.5) / (runs.at(-1) + 1);
      });
    });
    return distances;
  }

  spellAt(time) {
    return this.spells[lastBy(this.spells, time)];
  }

  isOnMap(time) {
    return time >= this.departure && (this.arrival === null || time < this.arrival);
  }

  /** Cells from the middle of its first one. */
  distanceAt(time) {
    if (time < this.departure) return 0;
    const since = Math.min(time, this.end) - this.departure, whole = Math.floor(since);
    const from = this.distances[whole];
    return from + ((this.distances[whole + 1] ?? from) - from) * (since - whole);
  }

  /** Its x and y in cells, and the angle that it faces. */
  poseAt(time) {
    const along = this.distanceAt(time) + 0.5, share = along % 1;
    const { row, column, side, other } = this.visits[Math.floor(along)];
    const from = OFFSETS[side], to = OFFSETS[other];
    const offset = (axis) => ((1 - share) ** 2 * from[axis] + share ** 2 * to[axis]) / 2;
    const slope = (axis) => share * to[axis] - (1 - share) * from[axis];
    return { x: column + 0.5 + offset(0), y: row + 0.5 + offset(1), angle: Math.atan2(slope(1), slope(0)) };
  }
}
