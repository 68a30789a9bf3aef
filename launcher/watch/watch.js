// The live page: it fetches frames and sends actions. Names only ever reach the page as text nodes.
"use strict";

const SILENCE_MS = 12000;
const RETRY_MS = 2000;
const SERVER_GONE =
  "The server has gone, so this page is out of date. The cluster may still be running: " +
  "run `ohmesh watch` again, and open the address that it prints.";
const OTHER_SERVER = 409;
const byId = (id) => document.getElementById(id);

// Call the server. If a later `ohmesh watch` has this port, and has been opened, reload as its page.
async function ask(path, query, options) {
  const { stamp } = document.body.dataset;
  const response = await fetch(`${path}?${new URLSearchParams({ ...query, stamp })}`, options);
  if (response.status === OTHER_SERVER) location.reload();
  return response.json();
}

// Make a DOM node from [tag, attributes, ...children].
function build(tree, inSvg = false) {
  if (typeof tree === "string") return document.createTextNode(tree);
  const [name, attributes, ...children] = tree;
  inSvg ||= name === "svg";
  const element = inSvg ? document.createElementNS(SVG, name) : document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.append(...children.map((child) => build(child, inSvg)));
  return element;
}

// The card for the selected node or edge: its numbers, and the buttons for faults.
class Panel {
  constructor(root) {
    this.root = root;
    this.list = root.querySelector("select");
    this.weight = root.querySelector("[data-for=edge] input");
    this.graph = new LiveGraph(byId("drawing"), () => this.open(), () => this.focus());
    this.list.addEventListener("change", () => {
      this.graph.select(this.list.value ? Number(this.list.value) : null);
    });
    for (const button of root.querySelectorAll("button[data-action]")) {
      const { action } = button.dataset;
      const typed = () => action === "link" && this.weight.value !== this.trueWeight;
      button.addEventListener("click", () => this.act(action, typed() ? this.weight.value : null, action));
    }
    for (const form of root.querySelectorAll("form")) {
      form.addEventListener("submit", (event) => {
        event.preventDefault();
        const word = form.querySelector("button").textContent.toLowerCase();
        this.act(form.dataset.action, form.elements.amount.value, word);
      });
    }
    root.addEventListener("keydown", ({ key }) => key === "Escape" && this.graph.svg.focus());
  }

  get kind() {
    return this.graph.edge !== null ? "edge" : this.graph.node !== null ? "node" : "nothing";
  }

  focus() {
    this.root.querySelector(`[data-for=${this.kind}] button`)?.focus();
  }

  open() {
    const { node, edge, edgeRows } = this.graph;
    for (const part of this.root.querySelectorAll("[data-for]")) {
      part.hidden = part.dataset.for !== this.kind;
    }
    this.list.value = this.kind === "node" ? node : "";
    if (edge !== null) this.weight.value = this.trueWeight = edgeRows[edge][3];
    this.say("");
    byId("related").replaceChildren();
    this.refresh();
  }

  // Show the selection's latest numbers. What has the focus, or is being typed in, is left alone.
  refresh() {
    const { graph } = this;
    const { node, edge, names, edgeRows, nodeRows } = graph;
    let [title, facts, related] = ["Nothing selected", [], []];
    if (edge !== null) {
      const [u, v, , weight, own, removable] = edgeRows[edge];
      if (this.weight.value === this.trueWeight) this.weight.value = weight;
      this.trueWeight = weight;
      title = `Edge ${names[u]} – ${names[v]}`;
      facts = own;
      this.offerCircuits(removable);
      related = [u, v].map((end) => [`Node ${names[end]}`, () => graph.select(end)]);
    } else if (node !== null) {
      title = `Node ${names[node]}`;
      facts = nodeRows[node]?.[2] ?? [];
      related = graph.edgesOf(node).map((k) => {
        const [u, v] = edgeRows[k];
        return [`Edge to ${names[u === node ? v : u]}`, () => graph.select(node, k)];
      });
    }
    setText(byId("selected"), title);
    const [list, cells] = [byId("facts"), facts.flat()];
    if (list.childElementCount !== cells.length) {
      list.replaceChildren(...cells.map((_, k) => build([k % 2 ? "dd" : "dt", {}])));
    }
    cells.forEach((text, k) => setText(list.children[k], text));
    for (const [text, choose] of related.slice(byId("related").childElementCount)) {
      const button = byId("related").appendChild(build(["button", { type: "button" }, text]));
      button.addEventListener("click", () => {
        choose();
        this.list.focus();
      });
    }
  }

  // A button for each circuit that may be taken out. They are made anew only when the rows change.
  offerCircuits(rows) {
    const place = byId("removable");
    if (place.dataset.rows === String(rows)) return;
    place.dataset.rows = rows;
    if (place.contains(document.activeElement)) this.focus();
    place.replaceChildren();
    for (const row of rows) {
      const button = place.appendChild(build(["button", { type: "button" }, `Unlink row ${row}`]));
      button.addEventListener("click", () => this.act("unlink", row, `unlink row ${row}`));
    }
  }

  say(text, refused = false) {
    setText(byId("outcome"), text);
    byId("outcome").className = refused ? "warning" : "caption";
  }

  async act(action, amount, word) {
    const { node, edge, edgeRows } = this.graph;
    const nodes = edge === null ? [node] : edgeRows[edge].slice(0, 2);
    this.say(`Asking for ${word}…`);
    try {
      const body = JSON.stringify({ action, nodes, amount });
      const { refusal, notices } = await ask("/action", {}, { method: "POST", body });
      if (refusal) this.say(`Cannot ${word}: ${refusal}`, true);
      else this.say([`Done: ${word}.`, ...notices].join(" Notice: "));
    } catch {
      this.say(`No answer to ${word}: the server has gone.`, true);
    }
  }
}

// Say why the cluster cannot be seen. Meanwhile nothing on the page may pass for current.
function setTrouble(text) {
  setText(byId("trouble"), text);
  byId("trouble").hidden = !text;
  document.body.classList.toggle("outdated", Boolean(text));
}

function show(frame, panel) {
  for (const slot of document.querySelectorAll("[data-part]")) {
    const { part } = slot.dataset;
    if (part in frame) slot.replaceChildren(build(frame[part], slot.namespaceURI === SVG));
  }
  if (frame.edges) panel.graph.showEdges(frame.edges);
  if (frame.nodes) panel.graph.showNodes(frame.nodes);
  panel.refresh();
  setTrouble(frame.trouble);
}

// Fetch and show frames for ever: one request at a time, and none while the page is hidden.
async function follow(panel) {
  for (let after = 0; ; ) {
    if (document.hidden) {
      document.body.classList.add("outdated");
      await new Promise((go) => document.addEventListener("visibilitychange", go, { once: true }));
    }
    let frame;
    try {
      const signal = AbortSignal.timeout(SILENCE_MS);
      frame = await ask("/frame", { after }, { signal });
    } catch {
      setTrouble(SERVER_GONE);
      await new Promise((go) => setTimeout(go, RETRY_MS));
      continue;
    }
    show(frame, panel);
    after = frame.frame;
  }
}

history.replaceState(null, "", "/"); // the cookie stands for the token from now on
follow(new Panel(byId("selection")));
