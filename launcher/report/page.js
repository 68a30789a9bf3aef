// Sorts the tables and zooms the graph. Names only ever reach the page through textContent.
"use strict";

const PAGE_ROWS = 20;
const names = new Intl.Collator("en", { numeric: true });

function cellText(value) {
  if (value === null) return "–";
  if (typeof value === "string") return value;
  if (Number.isInteger(value) && Math.abs(value) < 1e15) return value.toLocaleString("en");
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(6));
  if (size < 1e-4 || size >= 1e9) return rounded.toExponential();
  return rounded.toLocaleString("en", { maximumSignificantDigits: 6 });
}

class SortableTable {
  constructor(root) {
    this.root = root;
    this.rows = JSON.parse(root.querySelector("script").textContent);
    this.heads = [...root.querySelectorAll("th")];
    this.search = root.querySelector("input");
    this.turns = [...root.querySelectorAll("[data-turn]")];
    this.keep = () => true;
    this.isText = this.heads.map((_, column) => typeof this.rows[0]?.[column] === "string");
    this.heads.forEach((head, column) => {
      head.classList.toggle("figure", !this.isText[column]);
      head.addEventListener("click", () => {
        const now = head.getAttribute("aria-sort");
        this.sort(column, now ? now === "ascending" : !this.isText[column]);
      });
    });
    for (const button of this.turns) {
      button.addEventListener("click", () => this.show(this.page + Number(button.dataset.turn)));
    }
    this.search.addEventListener("input", () => this.filter());
    if (root.dataset.descendingBy) this.sort(Number(root.dataset.descendingBy), true);
    else this.filter();
  }

  // Empty cells go last in both directions.
  sort(column, descending) {
    const compare = this.isText[column] ? names.compare : (a, b) => a - b;
    this.rows.sort(({ [column]: a }, { [column]: b }) => {
      if (a === null || b === null) return (a === null) - (b === null);
      return descending ? compare(b, a) : compare(a, b);
    });
    for (const head of this.heads) head.removeAttribute("aria-sort");
    this.heads[column].setAttribute("aria-sort", descending ? "descending" : "ascending");
    this.filter();
  }

  filter() {
    const wanted = this.search.value.trim().toLowerCase();
    const matches = (cell) => typeof cell === "string" && cell.toLowerCase().includes(wanted);
    this.kept = this.rows.filter((row) => this.keep(row) && (!wanted || row.some(matches)));
    this.root.querySelector(".controls").hidden =
      this.rows.length <= PAGE_ROWS && this.kept.length === this.rows.length && !wanted;
    this.show(0);
  }

  show(page) {
    this.page = page;
    const first = page * PAGE_ROWS;
    const last = Math.min(first + PAGE_ROWS, this.kept.length);
    const body = this.root.querySelector("tbody");
    body.replaceChildren();
    for (const row of this.kept.slice(first, last)) {
      const line = body.insertRow();
      line.classList.toggle("alarm", row[this.heads.length] === true);
      this.isText.forEach((isText, column) => {
        const cell = line.insertCell();
        cell.textContent = cellText(row[column]);
        cell.classList.toggle("figure", !isText);
        if (typeof row[column] === "number") cell.title = row[column];
      });
    }
    this.root.querySelector(".count").textContent = last
      ? `${cellText(first + 1)}–${cellText(last)} of ${cellText(this.kept.length)}`
      : "No rows";
    this.turns[0].disabled = page === 0;
    this.turns[1].disabled = last === this.kept.length;
  }
}

class Drawing extends Viewport {
  constructor(svg, edgeTables) {
    super(svg);
    this.edgeTables = edgeTables;
    for (const { root } of edgeTables) {
      root.querySelector(".picked").addEventListener("click", () => this.pick(null));
    }
  }

  clicked(target) {
    this.pick(target.closest(".node"));
  }

  pick(node) {
    this.chosen?.classList.remove("chosen");
    this.chosen = node;
    node?.classList.add("chosen");
    this.svg.classList.toggle("picking", node !== null);
    for (const mark of this.svg.querySelectorAll("[data-ends]")) {
      mark.classList.toggle("near", mark.dataset.ends.split(" ").includes(node?.dataset.node));
    }
    for (const table of this.edgeTables) {
      const chip = table.root.querySelector(".picked");
      chip.hidden = node === null;
      chip.textContent = node ? `Only ${node.querySelector("title").textContent} ✕` : "";
      table.keep = (row) => !node || row.slice(-2).includes(Number(node.dataset.node));
      table.filter();
    }
  }
}

const tables = [...document.querySelectorAll(".sortable")].map((root) => new SortableTable(root));
const edgeTables = tables.filter(({ root }) => root.closest("#edges, #circuits"));
new Drawing(document.getElementById("drawing"), edgeTables);
document.body.classList.add("live");
