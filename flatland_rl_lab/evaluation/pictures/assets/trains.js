// Targets, trains and the selected route, on top of a TrackMap.

/** `size` is half the train's length, in pixels. */
const carriesItsNumber = (train, size) => size >= (train.handle < 100 ? 10 : 13);

class TrainLayer {
  constructor(map, trains) {
    Object.assign(this, { map, trains, marks: [], numbered: true });
    this.targets = [...new Map(trains.map((train) => [String(train.target), train.target])).values()];
  }

  /** The train drawn nearest to a point of the canvas, if one is near. */
  trainAt(x, y) {
    let nearest = null, reach = Math.max(this.map.scale * 0.7, 12);
    for (const mark of this.marks) {
      const distance = Math.hypot(mark.x - x, mark.y - y);
      if (distance < reach) [nearest, reach] = [mark.train, distance];
    }
    return nearest;
  }

  draw(time, selected) {
    const context = this.map.draw();
    this.marks = [];
    if (selected) this.drawRoute(context, selected, time);
    for (const target of this.targets) this.drawTarget(context, target, 0.3, "#e9e2c8");
    if (selected) this.drawTarget(context, selected.target, 0.45, "#ffd23f");
    this.drawQueues(context, time, selected);
    for (const train of this.trains) {
      if (train.isOnMap(time)) this.drawTrain(context, train, time, train === selected);
    }
    if (this.numbered) this.drawNumbers(context);
  }

  /** Beside the trains that are too small to carry theirs. */
  drawNumbers(context) {
    Object.assign(context, { fillStyle: INK, strokeStyle: PAPER, lineWidth: 3, lineJoin: "round" });
    for (const { train, x, y, size } of this.marks.filter((mark) => !carriesItsNumber(mark.train, mark.size))) {
      context.strokeText(train.handle, x, y - size - 5);
      context.fillText(train.handle, x, y - size - 5);
    }
  }

  drawRoute(context, train, time) {
    const behind = new Path2D(), ahead = new Path2D(), width = Math.max(this.map.scale / 3, 3.5);
    for (const visit of train.visits) addPiece(visit.step <= time ? behind : ahead, visit);
    this.map.stroke(context, ahead, "#ffd23f", width);
    this.map.stroke(context, behind, "#b8900a", width);
  }

  drawTarget(context, [row, column], cells, colour) {
    const [x, y] = this.map.toPixels(column + 0.5, row + 0.5), half = cells * Math.max(this.map.scale, 9);
    Object.assign(context, { fillStyle: colour, strokeStyle: INK, lineWidth: 1 });
    context.fillRect(x - half, y - half, 2 * half, 2 * half);
    context.strokeRect(x - half, y - half, 2 * half, 2 * half);
  }

  /** At each start, the number of trains yet to depart. A click on it selects the next to go. */
  drawQueues(context, time, selected) {
    const queues = new Map();
    for (const train of this.trains.filter((train) => time < Math.min(train.departure, train.arrival ?? Infinity))) {
      queues.set(String(train.start), [...(queues.get(String(train.start)) ?? []), train]);
    }
    Object.assign(context, { font: "600 10px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
    for (const queue of queues.values()) {
      const train = queue.reduce((first, other) => (other.departure < first.departure ? other : first));
      const [x, y] = this.map.toPixels(train.start[1] + 0.5, train.start[0] + 0.5), legible = this.map.scale >= 12;
      const chosen = queue.includes(selected);
      context.beginPath();
      context.arc(x, y, legible || chosen ? 7.5 : 2.5, 0, 2 * Math.PI);
      Object.assign(context, { fillStyle: "#fff", strokeStyle: INK, lineWidth: chosen ? 2.5 : 1 });
      context.fill();
      context.stroke();
      context.fillStyle = INK;
      if (legible || chosen) context.fillText(queue.length, x, y + 0.5);
      this.marks.push({ train, x, y });
    }
  }

  drawTrain(context, train, time, chosen) {
    const pose = train.poseAt(time), [x, y] = this.map.toPixels(pose.x, pose.y);
    const size = Math.max(this.map.scale * 0.48, 4.5);
    const along = size * Math.cos(pose.angle), across = size * Math.sin(pose.angle);
    context.beginPath();
    for (const [forward, sideways] of [[1, 0], [0.3, 0.6], [-0.9, 0.6], [-0.9, -0.6], [0.3, -0.6]]) {
      context.lineTo(x + forward * along - sideways * across, y + forward * across + sideways * along);
    }
    context.fillStyle = train.spellAt(time).activity.colour;
    context.fill();
    if (carriesItsNumber(train, size)) {
      context.fillStyle = "#fff";
      context.fillText(train.handle, x - along / 8, y - across / 8);
    }
    if (chosen) {
      context.beginPath();
      context.arc(x, y, size + 5, 0, 2 * Math.PI);
      Object.assign(context, { strokeStyle: INK, lineWidth: 2 });
      context.stroke();
    }
    this.marks.unshift({ train, x, y, size }); // before a queue in the same cell
  }
}
