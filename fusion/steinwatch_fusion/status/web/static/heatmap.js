// One cell for each stream on a canvas, which costs little at 10,000 where elements would not.

import { number, plain } from "./format.js";

const TILE = { width: 112, height: 44 }; // the smallest cell that holds a name and a value
const MOST_TILE_ROWS = 10;
const MAP_HEIGHT = 260;
const CELL_SIDE = { least: 4, most: 30 };
// A quiet stream's score has a spread of 1. That noise stays pale, so that colour means something.
const PALE_UP_TO = 1;
const FULL_FROM = 6;

export const isFaulty = (stream) => stream.state === "stuck" || stream.state === "silent";

function layOut(cells, width) {
  const across = Math.max(1, Math.floor(width / TILE.width));
  if (cells <= across * MOST_TILE_ROWS) {
    return { labelled: true, across, width: width / across, height: TILE.height, gap: 3 };
  }
  const fitting = Math.floor(Math.sqrt((width * MAP_HEIGHT) / cells));
  const side = Math.min(Math.max(fitting, CELL_SIDE.least), CELL_SIDE.most);
  const gap = side > 12 ? 2 : Number(side > 6);
  return { labelled: false, across: Math.max(1, Math.floor(width / side)), width: side, height: side, gap };
}

export function drawHeatmap(canvas, streams) {
  const width = canvas.clientWidth;
  const cell = layOut(streams.length, width);
  const height = Math.ceil(streams.length / cell.across) * cell.height;
  canvas.style.height = `${height}px`;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const style = getComputedStyle(canvas);
  const names = ["cell", "above", "below", "faulty", "alarm", "ink", "font"];
  const theme = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
  streams.forEach((stream, i) => {
    const corner = [(i % cell.across) * cell.width, Math.floor(i / cell.across) * cell.height];
    const box = [...corner, cell.width - cell.gap, cell.height - cell.gap];
    paint(pen, theme, stream, box);
    if (cell.labelled) label(pen, theme, stream, box);
  });
  const indexAt = (x, y) => {
    const column = Math.floor(x / cell.width);
    return column < cell.across ? Math.floor(y / cell.height) * cell.across + column : -1;
  };
  return { labelled: cell.labelled, indexAt };
}

function paint(pen, theme, stream, box) {
  pen.fillStyle = isFaulty(stream) ? theme.faulty : theme.cell;
  pen.fillRect(...box);
  const strength = (Math.abs(stream.score ?? 0) - PALE_UP_TO) / (FULL_FROM - PALE_UP_TO);
  if (!isFaulty(stream) && strength > 0) {
    pen.globalAlpha = Math.min(strength, 1);
    pen.fillStyle = stream.score > 0 ? theme.above : theme.below;
    pen.fillRect(...box);
    pen.globalAlpha = 1;
  }
  if (stream.state === "moved") {
    const [x, y, width, height] = box;
    pen.strokeStyle = theme.alarm;
    pen.lineWidth = 2;
    pen.strokeRect(x + 1, y + 1, width - 2, height - 2);
  }
}

function label(pen, theme, stream, [x, y, width]) {
  const room = width - 14;
  pen.fillStyle = theme.ink;
  pen.font = `11px ${theme.font}`;
  // The end of a name is the sensor, which tells neighbours apart.
  let name = [...plain(stream.name)].slice(-60);
  while (name.length > 2 && pen.measureText(name.join("")).width > room) name = ["…", ...name.slice(2)];
  pen.fillText(name.join(""), x + 7, y + 16);
  pen.font = `600 13px ${theme.font}`;
  pen.fillText(isFaulty(stream) ? stream.state : number(stream.value, 5), x + 7, y + 33, room);
}
