// The night viewer: which stretch is in view, and how mouse and keyboard change it.
const SHORTEST_S = 4;

class Viewer {
  constructor(root) {
    this.root = root;
    this.data = JSON.parse(root.querySelector("script").textContent);
    this.whole = { from: 0, to: this.data.duration };
    this.view = this.whole;
    this.stack = root.querySelector(".stack");
    this.overview = root.querySelector(".overview canvas");
    this.rowCanvases = [...root.querySelectorAll(".row canvas")];
    this.laneCanvases = [...root.querySelectorAll(".lane canvas")];
    this.traces = this.data.lanes.flatMap((lane) => lane.traces);
    this.stops = this.data.rows.flatMap((row) => (row.stops ? row.spans : [])).sort((a, b) => a[0] - b[0]);
    this.shades = this.data.rows.flatMap((row) => (row.shade ? row.spans : []));
  }

  async start() {
    await Promise.all(this.traces.map(async (trace) => (trace.values = await unpack(trace))));
    this.listenToControls();
    this.listenToMouse();
    this.listenToOverview();
    new ResizeObserver(() => this.redraw()).observe(this.stack);
    this.show(0, this.data.duration);
    this.draw();
    this.root.dataset.ready = "true";
  }

  get width() {
    return this.view.to - this.view.from;
  }

  get middle() {
    return (this.view.from + this.view.to) / 2;
  }

  show(from, to) {
    const width = Math.min(Math.max(to - from, SHORTEST_S), this.data.duration);
    const start = Math.min(Math.max((from + to - width) / 2, 0), this.data.duration - width);
    this.view = { from: start, to: start + width };
    Object.assign(this.root.dataset, this.view);
    this.redraw();
  }

  centre(time, width = this.width) {
    this.show(time - width / 2, time + width / 2);
  }

  zoom(factor, about = this.middle) {
    const bounded = Math.max(factor, SHORTEST_S / this.width);
    this.show(about - (about - this.view.from) * bounded, about + (this.view.to - about) * bounded);
  }

  jump(onset, duration, width = Math.max(40, duration * 2 + 60 * (duration >= 10))) {
    this.marked = [onset, onset + duration];
    this.centre(onset + duration / 2, width);
  }

  step(direction) {
    const inView = this.marked && this.marked[1] >= this.view.from && this.marked[0] <= this.view.to;
    const here = inView ? this.marked[0] : this.width < this.data.duration ? this.middle : -direction * Infinity;
    const span = direction > 0 ? this.stops.find((s) => s[0] > here + 0.1) : this.stops.findLast((s) => s[0] < here - 0.1);
    if (span) this.jump(span[0], span[1]);
  }

  act(action) {
    const actions = {
      in: () => this.zoom(0.5),
      out: () => this.zoom(2),
      earlier: () => this.centre(this.middle - this.width / 4),
      later: () => this.centre(this.middle + this.width / 4),
      whole: () => this.show(0, this.data.duration),
      minutes: () => this.centre(this.middle, 300),
      breaths: () => this.centre(this.middle, 30),
      previous: () => this.step(-1),
      next: () => this.step(1),
    };
    actions[action]();
  }

  listenToControls() {
    const keys = { "+": "in", "=": "in", "-": "out", ArrowLeft: "earlier", ArrowRight: "later", 0: "whole", p: "previous", n: "next" };
    for (const button of this.root.querySelectorAll("button")) {
      button.addEventListener("click", () => this.act(button.dataset.action));
    }
    this.root.querySelectorAll(".key").forEach((key, i) => {
      key.querySelector("span")?.addEventListener("click", () => {
        this.traces[i].hidden = key.classList.toggle("hidden");
        this.redraw();
      });
    });
    this.root.addEventListener("keydown", (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      this.act(keys[event.key]);
    });
  }

  timeAt(event, view = this.view) {
    const { left, width } = this.overview.getBoundingClientRect();
    const fraction = Math.min(Math.max((event.clientX - left - GUTTER) / (width - GUTTER), 0), 1);
    return view.from + fraction * (view.to - view.from);
  }

  // The span under the pointer, or one within a few pixels: from afar an event is thinner than a hand is steady.
  spanAt(event) {
    const row = this.data.rows[this.rowCanvases.indexOf(document.elementFromPoint(event.clientX, event.clientY))];
    const time = this.timeAt(event);
    const distance = ([onset, duration]) => Math.max(onset - time, time - onset - duration, 0);
    const reach = row ? (4 * this.width) / this.overview.clientWidth : 0;
    const near = (row ? row.spans : this.shades).filter((span) => distance(span) <= reach);
    return { span: near.sort((a, b) => distance(a) - distance(b))[0], inRow: Boolean(row) };
  }

  listenToMouse() {
    let press = null;
    const onCanvas = (event) => event.target instanceof HTMLCanvasElement;
    this.stack.addEventListener("pointerdown", (event) => {
      if (event.button !== 0 || !onCanvas(event)) return;
      press = { x: event.clientX, time: this.timeAt(event), pans: event.shiftKey };
      event.target.setPointerCapture(event.pointerId);
    });
    this.stack.addEventListener("pointermove", (event) => {
      if (press && Math.abs(event.clientX - press.x) > 4) press.dragged = true;
      if (press?.dragged && press.pans) this.centre(this.middle + press.time - this.timeAt(event));
      else if (press?.dragged) this.selection = [press.time, this.timeAt(event)].sort((a, b) => a - b);
      this.point(onCanvas(event) ? event : null);
    });
    this.stack.addEventListener("pointerup", (event) => {
      const { span, inRow } = this.spanAt(event);
      if (this.selection) this.show(...this.selection);
      else if (press && !press.dragged && inRow && span) this.jump(span[0], span[1]);
      press = this.selection = null;
    });
    this.stack.addEventListener("pointercancel", () => (press = this.selection = null));
    this.stack.addEventListener("pointerleave", () => this.point(null));
    this.stack.addEventListener("dblclick", (event) => this.laneCanvases.includes(event.target) && this.act("whole"));
    this.stack.addEventListener("wheel", (event) => onCanvas(event) && this.wheel(event), { passive: false });
  }

  // The wheel is left to the page while that is scrolling past, and when there is nothing to zoom out to.
  wheel(event) {
    if (performance.now() - pageWheeledAt < 300) return;
    const pixels = event.deltaMode ? 30 : 1;
    const sideways = Math.abs(event.deltaX) > Math.abs(event.deltaY);
    if (!sideways && event.deltaY > 0 && this.width >= this.data.duration) return;
    event.preventDefault();
    if (sideways) this.centre(this.middle + (event.deltaX * pixels * this.width) / 1000);
    else this.zoom(Math.exp((event.deltaY * pixels) / 300), this.timeAt(event));
  }

  listenToOverview() {
    const go = (event) => {
      this.centre(this.timeAt(event, this.whole), this.width < this.data.duration ? this.width : Math.min(600, this.width / 4));
    };
    this.overview.addEventListener("pointerdown", (event) => {
      this.overview.setPointerCapture(event.pointerId);
      go(event);
    });
    this.overview.addEventListener("pointermove", (event) => this.overview.hasPointerCapture(event.pointerId) && go(event));
  }

  point(event) {
    this.cursor = event && this.timeAt(event);
    this.hovered = event && this.spanAt(event).span;
    this.redraw();
  }

  redraw() {
    this.pending ??= requestAnimationFrame(() => this.draw());
  }

  draw() {
    this.pending = null;
    if (!this.stack.clientWidth) return;
    this.drawOverview();
    this.data.rows.forEach((row, i) => {
      const sheet = new Sheet(this.rowCanvases[i], this.view);
      sheet.span("#f4f6f8", this.view.from, this.view.to, { top: 2, height: sheet.height - 4 });
      sheet.spans(row, { top: 2, height: sheet.height - 4 });
      this.drawPointer(sheet);
    });
    this.data.lanes.forEach((lane, i) => {
      const sheet = new Sheet(this.laneCanvases[i], this.view);
      sheet.timeGrid();
      for (const row of this.data.rows) if (row.shade) sheet.spans(row, { alpha: 0.14, least: 0 });
      sheet.lane(lane);
      if (this.width < 1800) for (const time of this.marked ?? []) sheet.span("#22272e", time, time, { alpha: 0.35 });
      this.drawPointer(sheet);
    });
    new Sheet(this.root.querySelector(".axis canvas"), this.view).timeAxis();
    this.readOut();
  }

  drawOverview() {
    const sheet = new Sheet(this.overview, this.whole);
    sheet.span("#eef1f4", 0, this.data.duration);
    for (const row of this.data.rows) if (row.shade) sheet.spans(row, { top: 5, height: sheet.height - 10, least: 0.6 });
    const { from, to } = this.view;
    if (this.width < this.data.duration) sheet.span("#22272e", from, to, { alpha: 0.25, least: 3 });
    for (const top of [0, sheet.height - 2]) sheet.span("#22272e", from, to, { top, height: 2, least: 3 });
    for (const time of [from, to]) sheet.box("#22272e", Math.min(sheet.x(time), sheet.width - 1.5), 0, 1.5, sheet.height);
  }

  drawPointer(sheet) {
    if (this.selection) sheet.span("#0072b2", ...this.selection, { alpha: 0.18 });
    if (this.cursor != null) sheet.span("#22272e", this.cursor, this.cursor, { alpha: 0.6 });
  }

  readOut() {
    const pointing = this.cursor != null;
    const [, duration, text] = this.hovered ?? [];
    const span = !text ? "" : duration ? `${text}, ${Math.round(duration)} s · ` : `${text} · `;
    const range = `${clock(this.view.from)} to ${clock(this.view.to)}`;
    this.root.querySelector(".tools output").textContent = pointing ? span + clock(this.cursor, 1) : range;
    this.root.querySelectorAll(".key output").forEach((output, i) => {
      const { values, rate, step } = this.traces[i];
      const value = values[Math.round(this.cursor * rate)];
      output.textContent = !pointing ? "" : Number.isFinite(value) ? decimal(value, step) : "none";
    });
  }
}

let pageWheeledAt = -Infinity;
window.addEventListener("wheel", (event) => event.defaultPrevented || (pageWheeledAt = performance.now()), { passive: true });

const viewers = [...document.querySelectorAll(".viewer")].map((root) => new Viewer(root));
for (const viewer of viewers) {
  viewer.start().catch((error) => {
    const old = typeof DecompressionStream === "undefined";
    viewer.root.querySelector(".tools output").textContent = old ? "The viewer needs a browser of 2023 or later." : `The viewer failed: ${error}`;
  });
}

// Table rows and points of plots that carry a time lead to it in the page's first viewer.
function follow(event) {
  const link = event.target.closest("[data-onset]");
  if (!link || !viewers.length || (event.type === "keydown" && event.key !== "Enter")) return;
  viewers[0].jump(Number(link.dataset.onset), Number(link.dataset.duration));
  viewers[0].root.scrollIntoView({ block: "nearest" });
  viewers[0].root.focus({ preventScroll: true });
}
document.addEventListener("click", follow);
document.addEventListener("keydown", follow);
