// The panel of outages: their classes, the list, and the card of the chosen one.

const MAX_LETTERS = 160; // in the names of the dark buses on a card
const VIOLATED_ALREADY = "Some limits are violated before any fault. They count only where they get worse.";

const outageTitle = ({ id, fails }) => (fails[0] < PLACES ? `Transformer ${id}` : titleOf(fails[0]));
const placed = (link) => labelOf(link) + (model.names[link] ? "" : ` (${endsOf(link).map(nameOf).join("–")})`);
const darkLoad = (outage) => `${figure(outage.darkKw, 1)} kW`;
const classSign = ({ colour, width }) => Object.assign(make("i"), { style: `background: ${colour}; height: ${0.3 * width}rem` });

/** `approach`: even if all of it is in sight already. */
function lookAtOutage(approach) {
  const { darkBuses, path } = scene.restoration;
  const places = [...darkBuses, ...[...path, ...scene.marks.flatMap(({ elements }) => elements)].flatMap(endsOf)];
  project();
  if (approach || !places.every((place) => inSight(screenX[place], screenY[place], -20))) lookOver(places);
}

function chooseOutage(id, approach = true) {
  Object.assign(scene, { outage: id, chosen: -1 });
  refresh();
  if (scene.restoration) lookAtOutage(approach);
  else lookAtAll();
  repaint();
}

/** Among outages, an element that can fail stands for its outage, unless the chosen one has marked it. */
function chooseElementOrOutage(element, approach = true) {
  const outage = scene.showsOutages && scene.outageOf.get(element);
  const isMarked = scene.restoration && shownMarks().some(({ elements }) => elements.includes(element));
  if (outage && !isMarked) chooseOutage(outage.id, approach);
  else choose(element, approach);
}

/** The next in the list, or the one before. */
function stepOutage(step) {
  const outages = shownOutages(), at = outages.indexOf(chosenOutage());
  chooseOutage(outages.at(at < 0 ? Math.min(step, 0) : (at + step) % outages.length)?.id);
}

/** For the card of an element. */
function outageRows(element) {
  if (!scene.showsOutages || element < PLACES) return [];
  const own = model.outages.studies.map((outages) => outages.find(({ fails }) => fails.includes(element)));
  return [
    ["Its outage", own.map((outage) => outage && classOf(outage).label.toLowerCase())],
    ["Goes dark (kW)", own.map((outage) => outage?.darkKw)],
  ];
}

function classesCard() {
  const { classes, studies, sheet, terms } = model.outages;
  const keys = classes.map((kind, result) => {
    const own = (outages) => outages.filter((outage) => outage.result === result), [first] = own(shownOutages());
    const count = own(shownOutages()).length, before = own(studies[0]).length;
    const button = make("button", { disabled: !first }, classSign(kind), `${kind.label}: ${figure(count)}`);
    button.onclick = () => (chooseOutage(first.id), part("outage").focus({ preventScroll: true }));
    const was = before === count ? "" : ` Before the plan: ${figure(before)}.`;
    return make("li", {}, button, make("div", {}, `${capital(kind.meaning)}.${was}`));
  });
  return [
    make("ul", { className: "classes" }, ...keys),
    make("p", {}, "Press a line, or choose from the list, to see what goes dark when it fails, and how that is fed again."),
    make("p", { className: "note" }, `Case: ${sheet.name}. ${terms}.`),
  ];
}

function advice(outage) {
  const names = (elements) => oneOfEach(elements).map(placed).join(" and ");
  if (outage.closed) {
    const steps = `close ${names(outage.closed)}${outage.opened ? `, and open ${names(outage.opened)}` : ""}`;
    return outage.limitedBy ? `At best, ${steps}. That leads to ${outage.limitedBy}.` : `${capital(steps)}.`;
  }
  if (scene.restoration.darkBuses.length) {
    return `No open point can feed it, so it stays dark until the repair${outage.limitedBy ? `: ${outage.limitedBy}` : ""}.`;
  }
  return `Nothing goes dark, ${outage.limitedBy ? `but it leads to ${outage.limitedBy}` : "and no switching is needed"}.`;
}

function firstNames(places) {
  let letters = 0;
  const names = places.map(nameOf).filter((name, k) => (letters += name.length + 2) <= MAX_LETTERS || k === 0);
  return names.join(", ") + (names.length < places.length ? ` and ${figure(places.length - names.length)} more` : "");
}

function outageCard(outage) {
  const { darkBuses } = scene.restoration, kind = classOf(outage), [element] = outage.fails;
  const other = model.outages.studies[1 - scene.moment]?.find(({ id }) => id === outage.id);
  const rows = [
    ["Dark load", darkBuses.length && darkLoad(outage)],
    ["Dark buses", darkBuses.length && figure(darkBuses.length)],
    ["Lowest voltage", outage.lowestPu && `${outage.lowestPu.toFixed(4)} pu`],
    ["Highest loading", outage.highestPercent && `${figure(outage.highestPercent, 1)}%`],
    ["Or close", outage.alternatives?.map(placed).join(", ")],
    [scene.moment ? "Before the plan" : "After the plan", other && other !== outage && classOf(other).label.toLowerCase()],
  ].filter(([, text]) => text);
  return [
    make("b", {}, outageTitle(outage)),
    make("div", {}, element < PLACES ? `at ${nameOf(element)}` : endsOf(element).map(nameOf).join(" to ")),
    make("p", { className: "result" }, classSign(kind), make("b", {}, kind.label)),
    make("p", {}, advice(outage)),
    make("table", {}, ...rows.map((texts) => make("tr", {}, ...texts.map((text) => make("td", {}, text))))),
    make("p", { className: "note dark", hidden: !darkBuses.length }, `Dark: ${firstNames(darkBuses)}`),
    make("p", { className: "note", hidden: !(outage.lowestPu && scene.view.violations.length) }, VIOLATED_ALREADY),
  ];
}

/** For the legend: each a sign and its text. */
function outageKeys() {
  const stripe = ({ line, band }) => Object.assign(make("i"), { style: `background: ${line}; outline: 3px solid ${band}; margin: 3px` });
  const pale = classSign({ colour: PALE, width: 1 });
  if (!scene.restoration) {
    const hasOthers = scene.state.some((state, link) => state === CLOSED && !scene.outageOf.has(PLACES + link));
    return hasOthers ? [[pale, "Not studied"]] : [];
  }
  const { darkBuses, path } = scene.restoration;
  return [
    ...(darkBuses.length ? [[stripe(DARK), path.length ? "Goes dark" : "Stays dark"]] : []),
    ...(path.length ? [[stripe(REFED), "The path that feeds it again"]] : []),
    [pale, "The rest"],
  ];
}

let listedOutages;

function listOutages() {
  listedOutages = shownOutages();
  const groups = model.outages.classes.map(({ label }) => make("optgroup", { label }));
  for (const outage of listedOutages) groups[outage.result].append(new Option(`${outageTitle(outage)}: ${darkLoad(outage)}`, outage.id));
  part("outage").replaceChildren(new Option("All outages", ""), ...groups.filter((group) => group.firstChild));
}

function refreshOutages() {
  part("outages").hidden = !scene.showsOutages;
  if (!scene.showsOutages) return;
  if (listedOutages !== shownOutages()) listOutages();
  const outage = chosenOutage();
  part("outage").value = outage?.id ?? "";
  part("all-outages").hidden = !outage;
  part("outage-card").replaceChildren(...(outage ? outageCard(outage) : classesCard()));
}

function listenToOutages() {
  part("outage").onchange = () => chooseOutage(part("outage").value);
  part("last-outage").onclick = () => stepOutage(-1);
  part("next-outage").onclick = () => stepOutage(1);
  part("all-outages").onclick = () => (chooseOutage(""), part("outage").focus({ preventScroll: true }));
  part("map").addEventListener("keydown", ({ key, target }) => {
    if (key !== "Escape" || !chosenOutage() || target === part("find")) return;
    if (target === part("all-outages")) target.click();
    else chooseOutage("");
  });
}
