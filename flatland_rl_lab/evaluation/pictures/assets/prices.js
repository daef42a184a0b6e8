// Track prices on the map: the dearer a track, the darker and thicker. The dearest carry their rank.

/** The colour at a share of the highest price. It matches `.scale` in prices.css. */
const heat = (share) => `hsl(${45 - 55 * share} 90% ${62 - 28 * share}%)`;

class PriceMap {
  constructor(section, { pieces, tracks }) {
    this.tracks = tracks.map((track, index) => ({ ...track, rank: index + 1, path: new Path2D() }));
    this.trackAt = new Map(this.tracks.flatMap((track) => track.cells.map((cell) => [String(cell), track])));
    for (const piece of unpackPieces(pieces)) {
      const track = this.trackAt.get(`${piece.row},${piece.column}`);
      if (track) addPiece(track.path, piece);
    }
    this.output = section.querySelector("output");
    this.map = new TrackMap(section.querySelector("canvas"), pieces, {
      onChange: () => queueMicrotask(() => this.draw()),
      onClick: (x, y) => this.describe(x, y),
    });
  }

  draw() {
    const { map, tracks } = this, context = map.draw();
    for (const { path, price } of [...tracks].reverse()) {
      const share = price / tracks[0].price;
      map.stroke(context, path, heat(share), Math.max(map.scale / 6, 2) * (1.2 + 1.3 * share));
    }
    Object.assign(context, { font: "600 12px system-ui", textAlign: "center", fillStyle: INK, strokeStyle: "#fff", lineWidth: 3 });
    for (const { cells, rank } of tracks.slice(0, LISTED).reverse()) {
      const [row, column] = cells[cells.length >> 1], [x, y] = map.toPixels(column + 0.8, row + 0.2);
      context.strokeText(rank, x + 4, y - 2);
      context.fillText(rank, x + 4, y - 2);
    }
  }

  describe(x, y) {
    const { map } = this, row = Math.floor((y - map.y) / map.scale), column = Math.floor((x - map.x) / map.scale);
    const track = this.trackAt.get(`${row},${column}`);
    const price = track ? `track ${track.rank}, price ${track.price.toFixed(1)}` : "no price";
    this.output.textContent = `Row ${row}, column ${column}: ${price}`;
  }
}

document.querySelectorAll(".prices").forEach((section, index) => new PriceMap(section, MAPS[index]));
