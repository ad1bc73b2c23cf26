// Outages in the scene: the class of each, or for a chosen one what goes dark and how it is fed again.
// The page has only the switching of each outage. The rest is traced here, through the closed branches.

const FAILS = "↯"; // the sign of its mark
const DARK = { line: INK, band: "#c4c7cb" }, REFED = { line: "#0072B2", band: "#B5E3F7" };

const shownOutages = () => model.outages.studies[scene.moment];
const chosenOutage = () => (scene.showsOutages ? shownOutages().find(({ id }) => id === scene.outage) : undefined);
const classOf = (outage) => model.outages.classes[outage.result];

/** By element, the worst outage that takes it out. The units above a source are all at its bus. */
function outagesByElement(outages) {
  return new Map(outages.toReversed().flatMap((outage) => outage.fails.map((element) => [element, outage])));
}

let linksAt;

/** For each place that the sources reach, the link that feeds it: -1 at a source. */
function trace(state, sources) {
  if (!linksAt) {
    linksAt = model.x.map(() => []);
    model.ends.forEach((ends, link) => ends.forEach((place) => linksAt[place].push(link)));
  }
  const fedBy = new Map(sources.map((place) => [place, -1]));
  for (const place of fedBy.keys()) { // which grows
    for (const link of linksAt[place]) {
      const far = farEnd(link, place);
      if (state[link] === CLOSED && !fedBy.has(far)) fedBy.set(far, link);
    }
  }
  return fedBy;
}

const sourcesOfScene = () => [...scene.role.keys()].filter((place) => scene.role[place] === STATION);
const farEnd = (link, place) => model.ends[link][0] + model.ends[link][1] - place;

function switched(state, elements, to) {
  const found = [...state];
  for (const element of elements.filter((each) => each >= PLACES)) found[element - PLACES] = to;
  return found;
}

/** The dark buses and lines, the path from a source to each open point that is closed, and the way the power flows. */
function restorationOf(outage) {
  const { closed = [], opened = [] } = outage;
  const sources = sourcesOfScene();
  const left = sources.filter((place) => !(outage.losesSource && outage.fails.includes(place)));
  const failed = switched(scene.state, outage.fails, OPEN), live = trace(failed, left);
  const buses = new Set([...trace(scene.state, sources).keys()].filter((place) => !live.has(place)));
  const lines = [...model.ends.keys()].filter((link) => failed[link] === CLOSED && buses.has(model.ends[link][0]));
  const state = switched(switched(failed, closed, CLOSED), opened, OPEN), fedBy = trace(state, left);
  const onPath = new Set();
  for (let place of closed.flatMap(endsOf)) {
    for (; fedBy.get(place) >= 0 && !onPath.has(place); place = farEnd(fedBy.get(place), place)) onPath.add(place);
  }
  const refed = [...new Set([...onPath, ...buses])].filter((place) => fedBy.get(place) >= 0);
  return {
    state,
    darkBuses: [...buses],
    darkLines: lines.map((link) => PLACES + link),
    path: [...onPath].map((place) => PLACES + fedBy.get(place)),
    arrows: refed.map((place) => [farEnd(fedBy.get(place), place), place]),
  };
}

/** One of those between each two buses, with which the others go. */
const oneOfEach = (elements) => [...new Map(elements.toReversed().map((k) => [`${endsOf(k).toSorted()}`, k])).values()].reverse();

/** A bus has the colour of the branch that feeds it, and a substation that of its worst transformer, which it may hide. */
function composeClasses() {
  scene.colours = model.ids.map(() => PALE);
  for (const [element, outage] of scene.outageOf) scene.colours[element] = classOf(outage).colour;
  for (const [place, link] of trace(scene.state, sourcesOfScene())) {
    if (link >= 0) scene.colours[place] = scene.colours[PLACES + link];
  }
  for (const outage of shownOutages().toReversed()) {
    const units = outage.fails.filter((element) => model.kinds[element] === "transformer");
    const stations = units.flatMap(endsOf).filter((place) => scene.role[place] === STATION);
    for (const place of stations) scene.colours[place] = classOf(outage).colour;
  }
  scene.widths = new Map(model.outages.classes.map(({ colour, width }) => [colour, width]));
  scene.onTop = model.outages.classes.map(({ colour }) => colour).reverse();
}

function composeOutage(outage) {
  const { state, darkBuses, darkLines, path, arrows } = (scene.restoration = restorationOf(outage));
  Object.assign(scene, { state, arrows, colours: model.ids.map(() => PALE), onTop: [REFED.line, DARK.line] });
  for (const element of [...path, ...path.flatMap(endsOf), ...(outage.closed ?? [])]) scene.colours[element] = REFED.line;
  for (const element of [...darkBuses, ...darkLines]) scene.colours[element] = DARK.line;
  scene.widths = new Map([[REFED.line, 1]]);
  scene.bands = [[path, REFED.band], [darkLines, DARK.band]];
  scene.marks = [
    { label: "Fails", sign: FAILS, elements: oneOfEach(outage.fails) },
    { label: "Close", sign: "=", elements: oneOfEach(outage.closed ?? []), band: REFED.band, fill: REFED.line },
    { label: "Open", sign: "×", elements: oneOfEach(outage.opened ?? []) },
    ...(outage.limit ? [{ ...outage.limit, isViolation: true }] : []),
  ].filter(({ elements }) => elements.length);
}

function composeOutages() {
  scene.outageOf = outagesByElement(shownOutages());
  const outage = chosenOutage();
  if (outage) composeOutage(outage);
  else composeClasses();
}
