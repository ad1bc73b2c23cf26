// Tables that sort and filter. A row that has a place announces it when pressed.

const FILTERED_FROM = 6; // rows

/** The only way in which text reaches the page, so that none is ever read as markup. */
function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

const figure = (value, digits = 4) => value.toLocaleString("en", { maximumFractionDigits: digits });
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const alphabet = new Intl.Collator("en", { numeric: true });

function enliven(holder) {
  const { more, texts, places, outages, count } = JSON.parse(holder.textContent);
  const table = holder.parentElement.querySelector("table");
  const body = table.tBodies[0], heads = [...table.tHead.rows[0].cells], most = body.rows.length;
  const rows = [...body.rows].map((tr) => ({ tr, cells: [...tr.cells].map((td) => td.textContent) }))
    .concat(more.map((row) => ({ cells: row.map((k) => texts[k]) })));
  const input = make("input", { type: "search", placeholder: "Filter", ariaLabel: "Filter the rows" });
  const tally = make("span");
  let ordered = rows;

  function line(row) {
    row.tr ??= make("tr", {}, ...row.cells.map((text, k) => make("td", { className: heads[k].className }, text)));
    if ((row.element >= 0 || row.outage >= 0) && !row.tr.onclick) {
      Object.assign(row.tr, { className: "placed", tabIndex: 0 });
      row.tr.onkeydown = (event) => event.key === "Enter" && row.tr.click();
      row.tr.onclick = () => {
        if (!getSelection().isCollapsed && row.tr.contains(getSelection().anchorNode)) return; // copying
        document.querySelector("tr.chosen")?.classList.remove("chosen");
        row.tr.classList.add("chosen");
        document.dispatchEvent(new CustomEvent("place", { detail: row }));
      };
    }
    return row.tr;
  }

  function show() {
    const wanted = folded(input.value.trim());
    const kept = wanted ? ordered.filter((row) => (row.text ??= folded(row.cells.join("\t"))).includes(wanted)) : ordered;
    body.replaceChildren(...kept.slice(0, most).map(line));
    tally.textContent = [
      wanted && `${figure(kept.length)} of ${figure(rows.length)} rows.`,
      kept.length > most && `The first ${figure(most)} are on show.`,
      count > rows.length && `Only the table's first ${figure(rows.length)} rows are sorted and filtered.`,
    ].filter(Boolean).join(" ");
  }

  function sort(head, column) {
    const sign = head.ariaSort === "ascending" ? -1 : 1, numeric = head.classList.contains("n");
    for (const each of heads) each.ariaSort = each !== head ? null : sign > 0 ? "ascending" : "descending";
    const keyed = rows.map(({ cells }, k) => [numeric ? parseFloat(cells[column].replaceAll(",", "")) : cells[column], k]);
    const blank = (key) => key === "" || Number.isNaN(key);
    keyed.sort(([a], [b]) => blank(a) || blank(b) ? blank(a) - blank(b) : sign * (numeric ? a - b : alphabet.compare(a, b)));
    ordered = keyed.map(([, k]) => rows[k]);
    show();
  }

  places.forEach(([element, sheet], k) => Object.assign(rows[k], { element, sheet, outage: outages[k] }));
  rows.slice(0, most).forEach(line);
  if (rows.length > 1) {
    heads.forEach((head, column) => {
      head.replaceChildren(make("button", {}, head.textContent));
      head.onclick = () => sort(head, column);
    });
  }
  if (rows.length >= FILTERED_FROM) table.parentElement.before(make("div", { className: "filter" }, input, tally));
  input.oninput = show;
}

for (const holder of document.querySelectorAll("script.rows")) {
  if (holder.parentElement.open) enliven(holder);
  else holder.parentElement.addEventListener("toggle", () => enliven(holder), { once: true });
}
