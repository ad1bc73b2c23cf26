// The drawing. Widths, badges and labels are in pixels, so that they are the same at any zoom.

const BADGES = { "×": "#ffffff", "=": INK, "+": "#F0E442", R: "#56B4E9", S: "#F0E442", E: "#56B4E9", "↯": "#F0E442" };
const BANDS = { "×": "#f6c3a5", "=": "#c4c7cb", "+": "#F7EE8A", R: "#B5E3F7", "↯": "#F7EE8A" };
const VIOLATED = "#c1121f";
const CROWD = 60; // badges of one kind in sight, above which they shrink
const MAX_LABELLED = 120; // places in sight
const LONGEST_LABEL = 26;
const BOLT = [[0.25, -0.75], [-0.45, 0.12], [-0.05, 0.12], [-0.25, 0.75], [0.45, -0.16], [0.05, -0.16]]; // few fonts have one

const inSight = (x, y, margin = 20) => x > -margin && y > -margin && x < camera.width + margin && y < camera.height + margin;

function stroke(pen, elements, colour, width, dashes = []) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineCap: width > 3 ? "round" : "butt" });
  pen.setLineDash(dashes);
  for (const element of elements) {
    const [a, b] = endsOf(element), dx = screenX[b] - screenX[a], dy = screenY[b] - screenY[a];
    // Cut to the canvas: zoomed in, a line may be millions of pixels long, and each of its dashes costs time.
    let from = 0, to = 1;
    for (const [start, step, size] of [[screenX[a], dx, camera.width], [screenY[a], dy, camera.height]]) {
      const enters = (-20 - start) / step, leaves = (size + 20 - start) / step;
      from = Math.max(from, Math.min(enters, leaves));
      to = Math.min(to, Math.max(enters, leaves));
    }
    if (a === b || !(from < to)) continue;
    pen.beginPath();
    pen.moveTo(screenX[a] + from * dx, screenY[a] + from * dy);
    pen.lineTo(screenX[a] + to * dx, screenY[a] + to * dy);
    pen.stroke();
  }
  pen.setLineDash([]);
}

function disc(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

function polygon(pen, x, y, corners, size) {
  pen.beginPath();
  for (const [u, v] of corners) pen.lineTo(x + u * size, y + v * size);
  pen.closePath();
}

/** Each from one place towards another, where there is room. */
function arrowheads(pen, pairs, colour) {
  for (const [from, to] of pairs) {
    const dx = screenX[to] - screenX[from], dy = screenY[to] - screenY[from], length = Math.hypot(dx, dy);
    const x = screenX[from] + 0.7 * dx, y = screenY[from] + 0.7 * dy;
    if (length < 24 || !inSight(x, y)) continue;
    const corners = [[1, 0], [-0.7, 0.8], [-0.7, -0.8]].map(([u, v]) => [u * dx - v * dy, u * dy + v * dx]);
    polygon(pen, x, y, corners, Math.min(7, length / 5) / length);
    outline(pen, colour, "white", 0.8);
  }
}

function outline(pen, fill, rim = INK, width = 1.3) {
  Object.assign(pen, { fillStyle: fill, strokeStyle: rim, lineWidth: width });
  pen.fill();
  pen.stroke();
}

function station(pen, x, y, half, fill) {
  pen.beginPath();
  pen.rect(x - half, y - half, 2 * half, 2 * half);
  outline(pen, fill);
}

/** A change is a disc and a violation a triangle, each with its sign: colour alone tells nothing. */
function badge(pen, mark, x, y, radius) {
  const fill = mark.isViolation ? VIOLATED : (mark.fill ?? BADGES[mark.sign] ?? "#F3B6DC"), flip = mark.sign === "v" ? -1 : 1;
  if (mark.isViolation) {
    polygon(pen, x, y, [[0, -1.15], [1.05, 0.75], [-1.05, 0.75]].map(([u, v]) => [u, flip * v]), radius);
    outline(pen, fill, "white", radius / 8);
  } else {
    disc(pen, x, y, radius);
    outline(pen, fill, mark.sign === "×" ? "#D55E00" : INK, radius / (mark.sign === "×" ? 3.2 : 6));
  }
  if (radius < 6 || "v^".includes(mark.sign)) return;
  if (mark.sign === FAILS) return void (polygon(pen, x, y, BOLT, radius), outline(pen, INK, INK, 0.5));
  const size = radius * (/\w/.test(mark.sign) || mark.isViolation ? 1.3 : 1.8);
  Object.assign(pen, { font: `bold ${size}px system-ui, sans-serif`, textAlign: "center", textBaseline: "middle" });
  pen.fillStyle = mark.isViolation || mark.fill || fill === INK ? "white" : INK;
  pen.fillText(mark.sign, x, y + 0.5);
}

/** Large badges that would hide each other move aside, each on a stalk. */
function placeBadges(marks) {
  const badges = [], large = [];
  // Work at a place has the first claim to its spot, and is drawn last. Work along a line has its band too.
  for (const mark of marks.toSorted((a, b) => a.isViolation - b.isViolation || a.elements[0] - b.elements[0])) {
    const seen = mark.elements.filter((element) => inSight(...middleOf(element)));
    const full = (mark.isViolation ? 8 : 10) * (camera.width < 500 ? 0.8 : 1);
    const crowd = CROWD / (mark.isViolation ? 3 : mark.sign === "+" || mark.sign === "R" ? 8 : 1);
    const radius = Math.max(mark.isViolation ? 4.5 : 3.5, full * Math.min(1, Math.sqrt(crowd / seen.length)));
    for (const element of seen) {
      const at = middleOf(element), spot = { mark, element, radius, at, x: at[0], y: at[1] };
      if (seen.length <= crowd) {
        const covers = (other) => Math.hypot(other.x - spot.x, other.y - spot.y) < 0.85 * (radius + other.radius);
        for (let turn = 0; turn < 6 && large.some(covers); turn++) {
          spot.x = at[0] + 2.1 * radius * Math.cos(turn - 1);
          spot.y = at[1] + 2.1 * radius * Math.sin(turn - 1);
        }
        large.push(spot);
      }
      badges.push(spot);
    }
  }
  return badges.reverse();
}

function label(pen, elements) {
  const taken = scene.badges.filter(({ radius }) => radius > 6).map(({ x, y }) => [x - 8, y, 16]);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "left", textBaseline: "middle" });
  Object.assign(pen, { fillStyle: INK, strokeStyle: "white", lineWidth: 3 });
  for (const element of new Set(elements)) {
    // A line's bare number would be taken for a bus's.
    const letters = [...(element < PLACES || !/^\d+$/.test(nameOf(element)) ? nameOf(element) : titleOf(element))];
    const own = scene.badges.find((each) => each.element === element);
    const [px, py] = own ? [own.x, own.y] : middleOf(element);
    if (letters.length > LONGEST_LABEL) letters.splice(7, letters.length - LONGEST_LABEL + 1, "…");
    const text = letters.join(""), width = pen.measureText(text).width;
    const gap = scene.role[element] === PLAIN && !own ? 5 : 13;
    const free = ([x, y]) => x > 0 && x + width < camera.width &&
      taken.every(([u, v, w]) => Math.abs(y - v) > 12 || x > u + w + 3 || u > x + width + 3);
    const spot = [-7, 7].flatMap((dy) => [[px + gap, py + dy], [px - gap - width, py + dy]]).find(free);
    if (!text || !spot) continue;
    taken.push([...spot, width]);
    pen.strokeText(text, ...spot);
    pen.fillText(text, ...spot);
  }
}

function ruler(pen) {
  const perPixel = model.unitsPerStep / scale(), power = 10 ** Math.floor(Math.log10(100 * perPixel));
  const length = power * ([5, 2].find((times) => times * power <= 100 * perPixel) ?? 1);
  Object.assign(pen, { fillStyle: INK, font: "11px system-ui, sans-serif", textAlign: "left" });
  pen.fillRect(10, camera.height - 10, length / perPixel, 2);
  pen.fillText(length < 1 ? `${figure(1000 * length)} m` : `${figure(length)} ${model.unit}`, 10, camera.height - 19);
}

function paint(pen) {
  project();
  pen.lineJoin = "round";
  pen.clearRect(0, 0, camera.width, camera.height);
  const seen = (place) => place < PLACES && scene.role[place] !== ABSENT && inSight(screenX[place], screenY[place]);
  const links = (elements, state) => elements.filter((element) => scene.state[element - PLACES] === state);
  const places = [...model.x.keys()].filter(seen), marks = shownMarks();
  const fine = Math.min(1, Math.max(0.35, Math.sqrt((camera.width * camera.height) / 2500 / (places.length + 1))));
  for (const [elements, colour] of scene.bands) stroke(pen, elements, colour, 3 + 7 * fine);
  for (const mark of marks) {
    // Open lines may be ties across the whole map, and a crowd of their bands would cover everything else.
    const banded = mark.elements.length > CROWD ? links(mark.elements, CLOSED) : mark.elements;
    stroke(pen, banded, mark.isViolation ? "#f5a9ae" : (mark.band ?? BANDS[mark.sign] ?? "#F3B6DC"), 3 + 7 * fine);
  }
  stroke(pen, links([...model.ids.keys()], OPEN), fine < 0.5 ? PALE : GREY, 1.4 * fine, [4, 3]);
  for (const [colour, elements] of scene.byColour) {
    const stress = scene.widths.get(colour);
    stroke(pen, links(elements, CLOSED), colour, stress ? stress * Math.max(2, 3 * fine) : Math.max(1, 2.4 * fine));
  }
  for (const [colour, elements] of scene.byColour) {
    pen.fillStyle = colour;
    for (const place of elements.filter(seen)) {
      if (fine < 0.5) pen.fillRect(screenX[place] - 1, screenY[place] - 1, 2, 2);
      else {
        disc(pen, screenX[place], screenY[place], 3.6 * fine);
        if (colour === NONE && scene.shade) outline(pen, "white", NONE);
        else pen.fill();
      }
    }
  }
  for (const element of places.length > 20 * MAX_LABELLED ? [] : model.kinds.keys()) {
    if (model.kinds[element] !== "transformer" || scene.state[element - PLACES] === ABSENT) continue;
    disc(pen, ...middleOf(element), 4.5 * fine);
    outline(pen, "white", scene.colours[element], 2.5 * fine);
  }
  const stations = places.filter((place) => scene.role[place] !== PLAIN), half = stations.length > CROWD ? 3.5 : 7;
  for (const k of stations) station(pen, screenX[k], screenY[k], half, scene.role[k] === SITE ? "white" : scene.colours[k]);
  arrowheads(pen, scene.arrows, REFED.line);
  scene.badges = placeBadges(marks);
  for (const { at, x, y } of scene.badges) {
    if (x !== at[0] || y !== at[1]) {
      pen.beginPath();
      pen.moveTo(...at);
      pen.lineTo(x, y);
      outline(pen, INK);
    }
  }
  for (const { mark, x, y, radius } of scene.badges) badge(pen, mark, x, y, radius);
  if (scene.chosen >= 0) {
    stroke(pen, [scene.chosen], INK, 1.2, [2, 3]);
    disc(pen, ...middleOf(scene.chosen), 16);
    outline(pen, "#0072b222", "#0072b2", 3);
  }
  const few = (elements, most) => (elements.length <= most ? elements : []);
  const changed = scene.badges.filter(({ mark, radius }) => (!mark.isViolation || scene.restoration) && radius > 6).map(({ element }) => element);
  const room = (MAX_LABELLED * camera.width) / 1000;
  label(pen, [...[scene.chosen].filter((k) => k >= 0), ...few(stations, CROWD), ...few(changed, room / 4), ...few(places, room)]);
  if (model.unit) ruler(pen);
}
