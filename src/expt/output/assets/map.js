// The map's controls, its legend, its search and the card of an element.

const MAX_FOUND = 8;
const part = (id) => document.getElementById(id);
const canvas = part("map").querySelector("canvas"), pen = canvas.getContext("2d");
let waiting = false;

function repaint() {
  canvas.dataset.zoom = camera.zoom;
  part("tip").hidden = true;
  if (waiting) return;
  waiting = true;
  requestAnimationFrame(() => {
    waiting = false;
    paint(pen);
  });
}

function describe(card, element) {
  card.hidden = element < 0;
  if (element < 0) return;
  const { views } = shownSheet(), isPlace = element < PLACES;
  const headings = new Set(views.flatMap((view) => Object.keys(isPlace ? view.placeFigures : view.linkFigures)));
  const stateOf = (view) => ["not there", "open or unbuilt", "closed"][model.pool[view.state][element - PLACES]];
  const rows = [
    ...(isPlace ? [] : [["State", views.map(stateOf)]]),
    ...outageRows(element),
    ...[...headings].map((heading) => [heading, views.map((view) => valueOf(view, heading, element))]),
    [model.grouping, views.map((view) => (isPlace || stateOf(view) === "closed" ? model.groups[groupOf(view, element)] : null))],
  ].filter(([, values]) => values.some((value) => value || value === 0));
  const cell = (value) => make("td", {}, typeof value === "number" ? figure(value) : value || "–");
  const marks = scene.marks.filter((mark) => mark.elements.includes(element)).map((mark) => mark.label);
  card.replaceChildren(
    make("b", {}, titleOf(element)),
    make("div", {}, isPlace ? "" : endsOf(element).map(nameOf).join(" to ")),
    make("div", {}, make("b", {}, marks.join(", "))),
    make("table", {},
      ...(views.length > 1 ? [make("tr", {}, ...["", "Before", "After"].map((text) => make("th", {}, text)))] : []),
      ...rows.map(([heading, values]) => make("tr", {}, cell(heading), ...values.map(cell)))),
  );
}

function choose(element, approach = true) {
  scene.chosen = element;
  if (approach) lookAt(element);
  describe(part("card"), element);
  repaint();
}

function icon(draw) {
  const small = make("canvas", { width: 48, height: 48 }), own = small.getContext("2d");
  own.scale(2, 2);
  draw(own);
  return small;
}

function markKey(mark) {
  const next = () => choose(mark.elements[(mark.elements.indexOf(scene.chosen) + 1) % mark.elements.length]);
  const box = make("input", { type: "checkbox", checked: !scene.muted.has(mark.label), ariaLabel: `Show: ${mark.label}` });
  box.onchange = () => {
    scene.muted[box.checked ? "delete" : "add"](mark.label);
    repaint();
  };
  const sign = icon((own) => badge(own, mark, 12, 12, 9));
  return make("span", {}, box, make("button", { onclick: next }, sign, `${mark.label}: ${figure(mark.elements.length)}`));
}

function colourKeys() {
  const swatch = (background) => Object.assign(make("i"), { style: `background: ${background}` });
  const key = (sign, text) => make("span", {}, sign, text), { shade } = scene, keys = [];
  if (scene.showsOutages) {
    keys.push(...outageKeys().map((pair) => key(...pair)));
  } else if (shade) {
    const bar = swatch(`linear-gradient(to right, ${shade.scale})`), heading = shade.figure + (shade.logarithmic ? ", log scale" : "");
    const high = figure(shade.high) + (shade.capped ? " or more" : "");
    keys.push(make("span", { className: "scale" }, `${heading}:`, make("span", {}, figure(shade.low), bar, high)));
    if (scene.byColour.has(NONE)) keys.push(key(icon((own) => (disc(own, 12, 12, 3.6), outline(own, "white", NONE))), "None"));
    if (scene.byColour.has(PALE)) keys.push(key(swatch(PALE), "No figure"));
  } else {
    const groups = [...new Set(scene.group.filter((group, k) => group >= 0 && scene.role[k] !== ABSENT))].sort((a, b) => a - b);
    if (groups.length <= model.palette.length) {
      keys.push(make("span", {}, `${model.grouping}:`), ...groups.map((k) => key(swatch(groupColour(k)), model.groups[k])));
    } else {
      const text = `${figure(groups.length)} ${model.grouping.toLowerCase()}s, in colours that repeat`;
      keys.push(key(swatch(`linear-gradient(to right, ${model.palette.slice(0, 4)})`), text));
    }
    if (scene.group.includes(UNFED)) keys.push(key(swatch(PALE), "Not fed"));
  }
  const symbols = [
    [scene.role.includes(STATION), icon((own) => station(own, 12, 12, 6, GREY)), "Substation"],
    [scene.role.includes(SITE), icon((own) => station(own, 12, 12, 6, "white")), "Site for one"],
    [model.kinds.includes("transformer"), icon((own) => (disc(own, 12, 12, 4.5), outline(own, "white", GREY, 2.5))), "Transformer"],
    [scene.state.includes(OPEN), swatch(`repeating-linear-gradient(to right, ${GREY} 0 4px, white 0 7px)`), "Open or unbuilt"],
  ];
  return [...keys, ...symbols.filter(([there]) => there).map(([, sign, text]) => key(sign, text))];
}

function refresh() {
  scene.shade = model.shades.find((shade) => shade.figure === part("shade").value);
  scene.showsOutages = part("shade").value === model.outages?.name;
  compose();
  refreshOutages();
  part("sheet").parentElement.hidden = model.sheets.length < 2 || scene.showsOutages;
  part("sheet").value = scene.sheet;
  for (const button of part("moment").children) button.ariaPressed = +button.value === scene.moment;
  part("marks").replaceChildren(...scene.marks.map(markKey));
  part("colours").replaceChildren(...colourKeys());
  part("summary").textContent = scene.view.summary && `${scene.view.summary}.`;
  if (canvas.clientWidth !== camera.width) resize(); // the panel of outages has come or gone
  choose(scene.chosen, false);
}

let searched;

function search() {
  searched ??= model.ids.map((id, element) => (id ? [folded(id), folded(model.names[element]), folded(titleOf(element))] : []));
  const wanted = folded(part("find").value.trim()), exact = [], partly = [];
  searched.forEach((texts, element) => {
    if (texts.includes(wanted)) exact.push(element);
    else if (texts.some((text) => text.includes(wanted))) partly.push(element);
  });
  const found = wanted ? exact.concat(partly) : [], more = found.length - MAX_FOUND;
  const offer = (element) => make("button", { onclick: () => ((part("found").hidden = true), chooseElementOrOutage(element)) }, titleOf(element));
  part("found").hidden = !wanted;
  part("found").replaceChildren(...found.slice(0, MAX_FOUND).map(offer));
  if (more > 0 || !found.length) part("found").append(make("div", {}, found.length ? `and ${figure(more)} more` : "Nothing has that name or id"));
}

/** Among outages, what can fail comes before the buses at its ends. */
function aimedAt(x, y) {
  const failing = scene.showsOutages ? hit(x, y, (element) => scene.outageOf.has(element)) : -1;
  return failing >= 0 ? failing : hit(x, y);
}

function pointed(x, y) {
  const tip = part("tip"), element = scene.badges ? aimedAt(x, y) : -1;
  describe(tip, element === scene.chosen ? -1 : element);
  canvas.style.cursor = element < 0 ? "" : "pointer";
  if (tip.hidden) return;
  tip.style.left = `${Math.max(0, x + 16 + tip.offsetWidth > camera.width ? x - 16 - tip.offsetWidth : x + 16)}px`;
  tip.style.top = `${Math.max(0, Math.min(y + 16, camera.height - tip.offsetHeight))}px`;
}

function resize() {
  if (!canvas.clientWidth) return; // in print
  Object.assign(camera, { width: canvas.clientWidth, height: canvas.clientHeight });
  Object.assign(canvas, { width: camera.width * devicePixelRatio, height: camera.height * devicePixelRatio });
  pen.scale(devicePixelRatio, devicePixelRatio);
  paint(pen);
}

const moved = (...how) => (move(...how), repaint());
listen(canvas, { moved, pointed, tapped: (x, y) => chooseElementOrOutage(aimedAt(x, y), false) });
part("closer").onclick = () => moved(0, 0, 2);
part("farther").onclick = () => moved(0, 0, 0.5);
part("whole").onclick = () => (lookAtAll(), repaint());
part("find").oninput = search;
part("find").onkeydown = (event) => void (event.key === "Enter" && part("found").querySelector("button")?.click());
document.addEventListener("click", (event) => void (event.target.closest(".find") || (part("found").hidden = true)));
part("sheet").append(...model.sheets.map((sheet, k) => new Option(sheet.name, k)));
part("sheet").onchange = () => ((scene.sheet = +part("sheet").value), refresh());
part("shade").append(new Option(model.grouping, ""), ...model.shades.map(({ figure: name }) => new Option(name, name)));
if (model.outages) part("shade").append(new Option(model.outages.name));
part("shade").value = model.firstShade;
part("shade").onchange = refresh;
part("moment").hidden = model.sheets[0].views.length < 2;
for (const button of part("moment").children) {
  button.onclick = () => {
    scene.moment = +button.value;
    refresh();
    if (scene.restoration) lookAtOutage(false);
  };
}
document.addEventListener("place", ({ detail: { element, sheet, outage } }) => {
  if (outage >= 0) {
    part("shade").value = model.outages.name;
    scene.moment = model.outages.studies.length - 1;
    chooseOutage(model.outages.studies[scene.moment][outage].id);
    part("outage").focus({ preventScroll: true });
  } else {
    if (sheet >= 0) scene.sheet = sheet;
    if (sheet >= 0 && scene.showsOutages) part("shade").value = ""; // outages have a case of their own
    refresh();
    choose(element);
  }
  part("map").scrollIntoView();
});
listenToOutages();

part("map").hidden = false;
lookAtAll();
refresh();
new ResizeObserver(resize).observe(canvas);
