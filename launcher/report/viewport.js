// Zooming and dragging a drawing of the graph. The report and the live page both build on it.
"use strict";

const MAX_ZOOM = 64;

// A subclass has `clicked(target, event)`, and may set `chosen` to the node that zooming closes in on.
class Viewport {
  constructor(svg) {
    this.svg = svg;
    this.nodes = [...svg.querySelectorAll(".node")];
    ({ width: this.width, height: this.height } = svg.viewBox.baseVal);
    this.look(1, 0, 0);
    for (const button of document.querySelectorAll("[data-zoom]")) {
      button.addEventListener("click", () => this.zoomBy(Number(button.dataset.zoom)));
    }
    svg.addEventListener("pointerdown", (event) => this.press(event));
    svg.addEventListener("pointermove", (event) => this.drag(event));
    svg.addEventListener("click", (event) => {
      if (!this.dragged) this.clicked(event.target, event);
    });
  }

  // (x, y) is the middle of the view, which stays inside the drawing.
  look(zoom, x, y) {
    const within = (value, low, high) => Math.min(Math.max(value, low), high);
    this.zoom = within(zoom, 1, MAX_ZOOM);
    const [width, height] = [this.width / this.zoom, this.height / this.zoom];
    this.x = within(x, width / 2, this.width - width / 2);
    this.y = within(y, height / 2, this.height - height / 2);
    const box = [this.x - width / 2, this.y - height / 2, width, height];
    this.svg.setAttribute("viewBox", box.join(" "));
    this.svg.style.setProperty("--shrink", 1 / this.zoom);
    this.svg.classList.toggle("zoomed", this.zoom > 1);
    const inView = this.nodes.length / this.zoom ** 2;
    this.svg.classList.toggle("named", inView <= Number(this.svg.dataset.mostNamed));
  }

  zoomBy(factor) {
    const place = this.chosen?.transform.baseVal[0].matrix;
    this.look(this.zoom * factor, place?.e ?? this.x, place?.f ?? this.y);
  }

  press(event) {
    this.dragged = false;
    this.grip = { left: event.clientX, top: event.clientY, x: this.x, y: this.y };
  }

  drag(event) {
    if (!event.buttons) this.grip = null;
    if (!this.grip) return;
    const [right, down] = [event.clientX - this.grip.left, event.clientY - this.grip.top];
    this.dragged ||= Math.hypot(right, down) > 4;
    const unit = this.width / this.zoom / this.svg.getBoundingClientRect().width;
    if (this.dragged) this.look(this.zoom, this.grip.x - right * unit, this.grip.y - down * unit);
  }
}
