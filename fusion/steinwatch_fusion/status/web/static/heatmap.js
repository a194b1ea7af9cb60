// One cell for each stream on a canvas, which costs little at 10,000 where elements would not.

const MAP_HEIGHT = 260;
const CELL_SIDE = { least: 4, most: 30 };
const COLOURS = { ok: "cell", off: "unwatched", warn: "warn", alarm: "alarm" };

function layOut(cells, width) {
  const fitting = Math.floor(Math.sqrt((width * MAP_HEIGHT) / cells));
  const side = Math.min(Math.max(fitting, CELL_SIDE.least), CELL_SIDE.most);
  return { across: Math.max(1, Math.floor(width / side)), side, gap: side > 12 ? 2 : Number(side > 6) };
}

// Returns a function that gives the stream at a point.
export function drawHeatmap(canvas, streams) {
  const width = canvas.clientWidth;
  const cell = layOut(streams.length, width);
  const height = Math.ceil(streams.length / cell.across) * cell.side;
  canvas.style.height = `${height}px`;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const style = getComputedStyle(canvas);
  const colours = Object.fromEntries(Object.entries(COLOURS).map(([tone, name]) => [tone, style.getPropertyValue(`--${name}`)]));
  streams.forEach(({ tone }, i) => {
    pen.fillStyle = colours[tone];
    pen.fillRect((i % cell.across) * cell.side, Math.floor(i / cell.across) * cell.side, cell.side - cell.gap, cell.side - cell.gap);
  });
  return (x, y) => {
    const column = Math.floor(x / cell.side);
    return column < cell.across ? streams[Math.floor(y / cell.side) * cell.across + column] : undefined;
  };
}
