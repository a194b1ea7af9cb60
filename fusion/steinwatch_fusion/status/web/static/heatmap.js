// One cell for each stream on a canvas, which costs little at 10,000 where elements would not.

const MAP_HEIGHT = 260;
const CELL_SIDE = { least: 4, most: 30 };
// A quiet stream's score has a spread of 1. That noise stays pale, so that colour means something.
const PALE_UP_TO = 1;
const FULL_FROM = 6;

// From 0 to 1: how strongly the stream is coloured.
export function strength({ score, watched }) {
  return watched ? Math.min(Math.max((Math.abs(score ?? 0) - PALE_UP_TO) / (FULL_FROM - PALE_UP_TO), 0), 1) : 0;
}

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
  const names = ["cell", "above", "below", "faulty", "alarm"];
  const theme = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
  streams.forEach((stream, i) => {
    const corner = [(i % cell.across) * cell.side, Math.floor(i / cell.across) * cell.side];
    const box = [...corner, cell.side - cell.gap, cell.side - cell.gap];
    paint(pen, theme, stream, box);
  });
  return (x, y) => {
    const column = Math.floor(x / cell.side);
    return column < cell.across ? streams[Math.floor(y / cell.side) * cell.across + column] : undefined;
  };
}

function paint(pen, theme, stream, box) {
  pen.fillStyle = stream.faulty ? theme.faulty : theme.cell;
  pen.fillRect(...box);
  if (strength(stream)) {
    pen.globalAlpha = strength(stream);
    pen.fillStyle = stream.score > 0 ? theme.above : theme.below;
    pen.fillRect(...box);
    pen.globalAlpha = 1;
  }
  if (stream.alarmed) {
    const [x, y, width, height] = box;
    pen.strokeStyle = theme.alarm;
    pen.lineWidth = 2;
    pen.strokeRect(x + 1, y + 1, width - 2, height - 2);
  }
}
