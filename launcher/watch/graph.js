// The live drawing: it restyles nodes and edges in place, and lets them be selected.
"use strict";

const SVG = "http://www.w3.org/2000/svg";
const REACH_PX = 8;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const ZOOMS = { "+": 2, "=": 2, "-": 0.5, 0: 0 };

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function setLook(element, look) {
  if (element.getAttribute("class") !== look) element.setAttribute("class", look);
}

function distanceToLine([x, y], [x1, y1], [x2, y2]) {
  const [dx, dy] = [x2 - x1, y2 - y1];
  const along = ((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy || 1);
  const share = Math.min(Math.max(along, 0), 1);
  return Math.hypot(x - x1 - share * dx, y - y1 - share * dy);
}

// The graph on the live page. `node` and `edge` are the selection, as indices into the rows. An
// edge is reached from a node.
class LiveGraph extends Viewport {
  constructor(svg, onSelect, onEnter) {
    super(svg);
    Object.assign(this, { onSelect, onEnter, node: null, edge: null, nodeRows: [], edgeRows: [] });
    this.lines = svg.querySelector("#lines");
    this.marker = svg.querySelector("#chosen-edge");
    this.names = this.nodes.map((node) => node.querySelector("title").textContent);
    this.values = this.nodes.map((node) => node.querySelector("text + text"));
    this.places = this.nodes.map(({ transform }) => {
      const { e, f } = transform.baseVal[0].matrix;
      return [e, f];
    });
    svg.addEventListener("keydown", (event) => this.key(event));
  }

  // Each row is [CSS classes, the text beside the node, facts].
  showNodes(rows) {
    this.nodeRows = rows;
    rows.forEach(([look, value], k) => {
      const chosen = k === this.node && this.edge === null;
      setLook(this.nodes[k], `node ${look}${chosen ? " chosen" : ""}`);
      setText(this.values[k], value);
    });
  }

  // Each row is [u, v, CSS classes, weight, facts, the rows of circuits that may be taken out].
  showEdges(rows) {
    this.edgeRows = rows;
    for (const [u, v] of rows.slice(this.lines.childElementCount)) {
      const line = this.lines.appendChild(document.createElementNS(SVG, "line"));
      line.dataset.ends = `${u} ${v}`;
      this.placeLine(line, u, v);
    }
    [...this.lines.children].forEach((line, k) => setLook(line, `edge ${rows[k][2]}`));
  }

  placeLine(line, u, v) {
    const ends = [...this.places[u], ...this.places[v]];
    ["x1", "y1", "x2", "y2"].forEach((name, k) => line.setAttribute(name, ends[k]));
  }

  edgesOf(node) {
    return this.edgeRows.flatMap(([u, v], k) => (u === node || v === node ? [k] : []));
  }

  select(node, edge = null) {
    Object.assign(this, { node, edge, chosen: this.nodes[node] });
    this.marker.toggleAttribute("hidden", edge === null);
    if (edge !== null) this.placeLine(this.marker, ...this.edgeRows[edge]);
    this.showNodes(this.nodeRows);
    if (node !== null) {
      const [x, y] = this.places[node];
      const off = Math.max(Math.abs(x - this.x) / this.width, Math.abs(y - this.y) / this.height);
      if (edge === null && off * this.zoom > 0.5) this.look(this.zoom, x, y);
    }
    this.onSelect();
  }

  // An edge is too thin to hit, so the nearest within reach is taken.
  clicked(target, { clientX, clientY }) {
    const node = target.closest(".node");
    if (node) return this.select(Number(node.dataset.node));
    const toDrawing = this.svg.getScreenCTM().inverse();
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(toDrawing);
    let [nearest, least] = [null, REACH_PX * toDrawing.a];
    this.edgeRows.forEach(([u, v], k) => {
      const distance = distanceToLine([x, y], this.places[u], this.places[v]);
      if (distance < least) [nearest, least] = [k, distance];
    });
    this.select(nearest === null ? null : this.edgeRows[nearest][0], nearest);
  }

  key(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in ARROWS) this.select(this.node === null ? 0 : this.toward(...ARROWS[event.key]));
    else if (event.key in ZOOMS) this.zoomBy(ZOOMS[event.key]);
    else if (event.key === "Escape") this.select(null);
    else if (event.key === "Enter") this.onEnter();
    else if (event.key.toLowerCase() === "e" && this.node !== null) {
      const own = this.edgesOf(this.node);
      this.select(this.node, own[own.indexOf(this.edge) + 1] ?? null);
    } else return;
    event.preventDefault();
  }

  // The nearest node in an arrow key's direction, where a step to the side counts double.
  toward(right, down) {
    const [x0, y0] = this.places[this.node];
    let [nearest, least] = [this.node, Infinity];
    this.places.forEach(([x, y], k) => {
      const ahead = (x - x0) * right + (y - y0) * down;
      const distance = ahead + 2 * Math.abs((x - x0) * down - (y - y0) * right);
      if (ahead > 0 && distance < least) [nearest, least] = [k, distance];
    });
    return nearest;
  }
}
