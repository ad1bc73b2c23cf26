// What is on show, and where. Elements are numbered as in output/maps/model.py: the places, and then the links.

const model = JSON.parse(document.getElementById("map-data").textContent);
const [ABSENT, PLAIN, STATION, SITE] = [0, 1, 2, 3], [OPEN, CLOSED] = [1, 2], [UNFED, BUSBAR] = [-1, -2];
const INK = "#202124", GREY = "#9aa0a6", PALE = "#cfd2d6", NONE = "#D55E00";
const PLACES = model.x.length;
const REACH = 14; // pixels from the pointer within which an element is hit
const MAX_ZOOM = 20000;

const scene = { sheet: model.firstSheet, moment: model.sheets[0].views.length - 1, chosen: -1, muted: new Set() };
const camera = { x: 0, y: 0, zoom: 1, width: 1, height: 1 };

const shownSheet = () => (scene.showsOutages ? model.outages.sheet : model.sheets[scene.sheet]);
const endsOf = (element) => (element < PLACES ? [element, element] : model.ends[element - PLACES]);
const nameOf = (element) => model.names[element] || model.ids[element];
const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** `atStart`: of a sentence, and not within one. */
function labelOf(element, atStart = false) {
  const id = model.ids[element], name = model.names[element], kind = model.kinds[element];
  const own = id.toLowerCase().startsWith(kind) || id.startsWith("trafo ") ? id : `${kind} ${id}`.trim();
  if (name) return name.toLowerCase() === own.toLowerCase() ? name : `${name} (${own})`;
  return atStart && own !== id ? capital(own) : own;
}

const titleOf = (element) => labelOf(element, true);

function boxOf(places) {
  const box = { left: Infinity, right: -Infinity, top: Infinity, bottom: -Infinity };
  for (const place of places) {
    box.left = Math.min(box.left, model.x[place]);
    box.right = Math.max(box.right, model.x[place]);
    box.top = Math.min(box.top, model.y[place]);
    box.bottom = Math.max(box.bottom, model.y[place]);
  }
  return box;
}

const bounds = boxOf(model.x.keys());
const fitting = (width, height) => Math.min((camera.width - 70) / (width || 1), (camera.height - 60) / (height || 1));
const scale = () => camera.zoom * fitting(bounds.right - bounds.left, bounds.bottom - bounds.top);

function look(x, y, zoom) {
  camera.zoom = Math.min(Math.max(zoom, 0.5), MAX_ZOOM);
  camera.x = Math.min(Math.max(x, bounds.left), bounds.right);
  camera.y = Math.min(Math.max(y, bounds.top), bounds.bottom);
}

const lookAtAll = () => look((bounds.left + bounds.right) / 2, (bounds.top + bounds.bottom) / 2, 1);

/** Near enough that it stands apart from its nearest neighbours. */
function lookAt(element) {
  const [a, b] = endsOf(element), x = (model.x[a] + model.x[b]) / 2, y = (model.y[a] + model.y[b]) / 2;
  const distances = Float64Array.from(model.x, (_, k) => Math.hypot(model.x[k] - x, model.y[k] - y)).sort();
  const radius = Math.max(distances[Math.min(8, PLACES - 1)], Math.hypot(model.x[a] - x, model.y[a] - y) * 1.3);
  look(x, y, Math.max(1, (camera.zoom * fitting(2 * radius, 2 * radius)) / scale()));
}

/** So that these places fill the canvas, but no nearer than sets one of them apart. */
function lookOver(places) {
  const { left, right, top, bottom } = boxOf(places);
  lookAt(places[0]);
  const zoom = (camera.zoom * fitting(1.15 * (right - left), 1.15 * (bottom - top))) / scale();
  look((left + right) / 2, (top + bottom) / 2, Math.max(1, Math.min(zoom, camera.zoom)));
}

/** Shift by some pixels, and zoom about a point of the canvas. */
function move(dx, dy, factor = 1, px = camera.width / 2, py = camera.height / 2) {
  const before = scale(), zoom = Math.min(Math.max(camera.zoom * factor, 0.5), MAX_ZOOM);
  const after = (before * zoom) / camera.zoom, u = px - camera.width / 2, v = py - camera.height / 2;
  look(camera.x + (u - dx) / before - u / after, camera.y + (v - dy) / before - v / after, zoom);
}

const screenX = new Float64Array(PLACES), screenY = new Float64Array(PLACES);

function project() {
  const pixels = scale();
  for (let k = 0; k < PLACES; k++) {
    screenX[k] = (model.x[k] - camera.x) * pixels + camera.width / 2;
    screenY[k] = (model.y[k] - camera.y) * pixels + camera.height / 2;
  }
}

function middleOf(element) {
  const [a, b] = endsOf(element);
  return [(screenX[a] + screenX[b]) / 2, (screenY[a] + screenY[b]) / 2];
}

function valueOf(view, heading, element) {
  const column = model.pool[(element < PLACES ? view.placeFigures : view.linkFigures)[heading]];
  return column?.[element < PLACES ? element : element - PLACES] ?? null;
}

const groupColour = (group) => (group >= 0 ? model.palette[group % model.palette.length] : group === BUSBAR ? INK : PALE);
const groupOf = (view, element) => Math.max(...endsOf(element).map((place) => model.pool[view.group][place]));

function colourOf(view, shade, element) {
  if (!shade) {
    const groups = endsOf(element).map((place) => scene.group[place]);
    return groupColour(groups.includes(UNFED) ? UNFED : Math.max(...groups));
  }
  let value = valueOf(view, shade.figure, element);
  if (element >= PLACES && !(shade.figure in view.linkFigures)) {
    const known = endsOf(element).map((place) => valueOf(view, shade.figure, place)).filter((each) => each !== null);
    value = !known.length ? null : shade.logarithmic ? Math.min(...known) : (known[0] + known.at(-1)) / 2;
  }
  if (value === null) return PALE;
  if (value === 0 && shade.logarithmic) return NONE;
  const along = shade.logarithmic ? Math.log : Number;
  const share = (along(value) - along(shade.low)) / (along(shade.high) - along(shade.low));
  return shade.scale[Math.round(Math.min(Math.max(share, 0), 1) * (shade.scale.length - 1))];
}

/** After a change of case, moment or colours. */
function compose() {
  const sheet = shownSheet(), view = sheet.views[scene.moment];
  for (const name of ["role", "state", "group"]) scene[name] = model.pool[view[name]];
  Object.assign(scene, { view, restoration: null, bands: [], arrows: [], widths: new Map(), onTop: [] });
  scene.marks = [...view.violations, ...sheet.changes].map((mark, k) => ({ ...mark, isViolation: k < view.violations.length }));
  if (scene.showsOutages) composeOutages();
  else scene.colours = model.ids.map((_, element) => colourOf(view, scene.shade, element));
  scene.byColour = new Map(scene.showsOutages ? [PALE, ...scene.onTop].map((colour) => [colour, []]) : []);
  scene.colours.forEach((colour, element) => {
    if (!scene.byColour.has(colour)) scene.byColour.set(colour, []);
    scene.byColour.get(colour).push(element);
  });
}

const shownMarks = () => scene.marks.filter((mark) => !scene.muted.has(mark.label));

/** The element at a point of the canvas, or -1: a badge or a place if one is close, else the nearest that is wanted. */
function hit(px, py, isWanted = () => true) {
  let best = -1, least = REACH;
  const offer = (element, distance, isBadge = false) => {
    if (distance < least && model.ids[element] && (isBadge || isWanted(element))) [best, least] = [element, distance];
  };
  for (let k = 0; k < PLACES; k++) {
    if (scene.role[k] !== ABSENT) offer(k, Math.hypot(screenX[k] - px, screenY[k] - py) - (scene.role[k] === PLAIN ? 4 : 6));
  }
  model.ends.forEach(([a, b], link) => {
    if (scene.state[link] === ABSENT) return;
    const dx = screenX[b] - screenX[a], dy = screenY[b] - screenY[a], u = px - screenX[a], v = py - screenY[a];
    const share = Math.min(Math.max((u * dx + v * dy) / (dx * dx + dy * dy || 1), 0), 1);
    offer(PLACES + link, Math.hypot(u - share * dx, v - share * dy));
  });
  for (const { element, x, y, radius } of scene.badges) {
    const distance = Math.hypot(x - px, y - py);
    if (distance <= radius) offer(element, distance - 2 * REACH, true);
  }
  return best;
}
