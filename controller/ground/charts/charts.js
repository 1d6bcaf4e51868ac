// Fills the charts that Python has laid out. Users' text goes in only as text.

const DATA = JSON.parse(document.getElementById("data").textContent);

const SAVED_PX = 700;
const WORKING_LAYERS = ["handles", "draft"];
const LETTER_PX = 7.5;

function unpacked(text, Kind) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let n = 0; n < bytes.length; n++) bytes[n] = letters.charCodeAt(n);
  return new Kind(bytes.buffer);
}

/** The index of the last of these rising times that is not after `time_s`, or -1. */
function indexAt(times_s, time_s) {
  let [low, high] = [0, times_s.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times_s[middle] <= time_s) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

function span(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return [low, high];
}

class Chart {
  static async in(element, item) {
    const views = await Bokeh.embed.embed_item(item, element);
    element.chart = Object.assign(new this(element, views.roots[0]), { item });
    return element.chart;
  }

  constructor(element, view) {
    Object.assign(this, { element, view, plot: view.model });
    this.parts = new Map();
  }

  part(name) {
    if (!this.parts.has(name)) this.parts.set(name, this.plot.document.get_model_by_name(name));
    return this.parts.get(name);
  }

  fill(layers) {
    for (const [name, columns] of Object.entries(layers)) this.part(name).data = columns;
  }

  clear(...names) {
    for (const name of names) {
      this.fill({ [name]: Object.fromEntries(this.part(name).columns().map((key) => [key, []])) });
    }
  }

  /** Saves what it shows as SVG, drawn afresh at a page's width. `notes` are lines of [text, colour]. */
  async saveAs(name, height_px, notes, arrange) {
    const holder = document.body.appendChild(document.createElement("div"));
    holder.style.cssText = `position: fixed; left: -9999px; width: ${SAVED_PX}px; height: ${height_px}px`;
    const copy = await this.constructor.in(holder, this.item);
    for (const { name: part, data } of this.plot.references()) {
      if (part && data && !WORKING_LAYERS.includes(part)) copy.fill({ [part]: { ...data } });
    }
    arrange(copy);
    for (let frame = 0; frame < 4; frame++) await new Promise(requestAnimationFrame);
    copy.view.compute_layout();
    await copy.view.ready;
    const svg = copy.view.export("svg").ctx.get_svg().cloneNode(true);
    copy.view.remove();
    holder.remove();
    const add = (parent, tag, attributes) => {
      const element = parent.appendChild(document.createElementNS(svg.namespaceURI, tag));
      for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
      return element;
    };
    notes.forEach((line, n) => {
      const text = add(svg, "text", { x: 70, y: height_px + 18 * (n + 1), "font-size": 13, "font-family": "helvetica" });
      for (const [words, fill] of line) add(text, "tspan", { fill: fill || "black" }).textContent = words;
    });
    svg.setAttribute("height", height_px + 18 * notes.length + 8);
    const file = new Blob([new XMLSerializer().serializeToString(svg)], { type: "image/svg+xml" });
    const download = `${name.toLowerCase().replaceAll(" ", "-")}.svg`;
    Object.assign(document.createElement("a"), { download, href: URL.createObjectURL(file) }).click();
  }

  /** Where a pointer is in the chart's units, or null if it is outside the axes. */
  under(event) {
    const box = this.view.el.getBoundingClientRect();
    const [x, y] = [event.clientX - box.left, event.clientY - box.top];
    const { bbox, x_scale, y_scale } = this.view.frame;
    return bbox.contains(x, y) ? [x_scale.invert(x), y_scale.invert(y)] : null;
  }

  onScreen(x, y) {
    const box = this.view.el.getBoundingClientRect();
    const { x_scale, y_scale } = this.view.frame;
    return [box.left + x_scale.compute(x), box.top + y_scale.compute(y)];
  }
}

/** A chart whose two axes have one scale, whatever its shape. */
class PlanView extends Chart {
  constructor(element, view) {
    super(element, view);
    const { inner_width, inner_height } = this.plot.properties;
    for (const size of [inner_width, inner_height]) {
      size.change.connect(() => requestAnimationFrame(() => this.#frame()));
    }
    this.plot.on_event("rangesupdate", () => {
      const { x_range: x, y_range: y } = this.plot;
      this.wanted = [[x.start, x.end], [y.start, y.end]];
      this.onMove?.();
    });
  }

  fit(xs, ys) {
    this.wanted = [span(xs), span(ys)];
    this.#frame();
  }

  #frame() {
    const { width, height } = this.view.frame.bbox;
    if (!this.wanted || !(width > 0 && height > 0)) return;
    const [[west, east], [south, north]] = this.wanted;
    const half = Math.max((east - west) / width, (north - south) / height) / 2;
    const about = (middle, size) => ({ start: middle - half * size, end: middle + half * size });
    this.plot.x_range.setv(about((west + east) / 2, width));
    this.plot.y_range.setv(about((south + north) / 2, height));
    this.onMove?.();
  }
}

class AntennaMap extends PlanView {
  show({ reach, ...layers }) {
    this.fill(layers);
    this.fit(reach.x, reach.y);
  }
}

class SiteMap extends PlanView {
  show({ sinr, ...layers }) {
    this.fill(layers);
    if (sinr === null) this.clear("sinr");
    if (!sinr) return;
    const { ndarray } = Bokeh.require("core/util/ndarray");
    const shape = [sinr.pixels, sinr.pixels];
    const image = ndarray(unpacked(sinr.whole_db, Int8Array), { dtype: "int8", shape });
    const { west_m, south_m, side_m } = sinr.square;
    this.part("colours").setv({ low: sinr.range_db[0], high: sinr.range_db[1] });
    this.fill({ sinr: { image: [image], x: [west_m], y: [south_m], side: [side_m] } });
  }

  showVehicle(x_m, y_m, yaw_deg) {
    if (!Number.isFinite(x_m)) return this.clear("vehicle");
    this.fill({ vehicle: { x: [x_m], y: [y_m], angle: [((90 - yaw_deg) * Math.PI) / 180] } });
  }

  fitSite(withFence = false) {
    const lists = ["regions", "survey", ...(withFence ? ["keep_in", "keep_out", "leeway", "walls"] : [])];
    if (!withFence) lists.push(...["leeway", "walls"].filter((name) => this.#onSinr(name)));
    const [xs, ys] = ["x", "y"].map((key) => [
      ...lists.flatMap((name) => this.part(name).data[`${key}s`].flat()),
      ...["bob", "probes", "waypoint", "track"].flatMap((name) => [...this.part(name).data[key]]),
    ]);
    const margin = 0.12 * Math.max(...[xs, ys].map(span).map(([low, high]) => high - low)) + 1;
    const widened = ([low, high]) => [low - margin, high + margin];
    const [[west, east], northing] = [widened(span(xs)), widened(span(ys))];
    // A region's name stands to its right, and must not run off the map.
    const { width, height } = this.view.frame.bbox;
    const { x, name } = this.part("regions").data;
    const m_per_px = Math.max((east - west) / width, (northing[1] - northing[0]) / height);
    const ends = name.map((text, n) => x[n] + 1.3 * m_per_px * Math.min(LETTER_PX * text.length + 8, width / 3));
    this.fit([west, Math.max(east, ...ends.filter(Number.isFinite))], northing);
  }

  /** Whether every region, Bob and the waypoint are inside the axes. */
  get showsAll() {
    return ["x", "y"].every((key) => {
      const { start, end } = this.plot[`${key}_range`];
      const points = ["bob", "waypoint"].flatMap((name) => [...this.part(name).data[key]]);
      return [...points, ...this.part("regions").data[`${key}s`].flat()].every((at) => start <= at && at <= end);
    });
  }

  /** With those entries of the `key` element whose layers are drawn. */
  save(name, key) {
    const drawn = [...key.children].filter(({ dataset }) => this.part(dataset.layer).get_length());
    const words = ({ childNodes }) => [...childNodes].map((node) => [node.textContent, node.style?.color]);
    const notes = [];
    drawn.forEach((entry, n) => (notes[Math.floor(n / 5)] ??= []).push(...words(entry), ["\u2003"]));
    const { x_range: x, y_range: y } = this.plot;
    return this.saveAs(name, 560, notes, (copy) => {
      const { low, high } = this.part("colours");
      copy.part("colours").setv({ low, high });
      copy.part("sinr_image").global_alpha = this.part("sinr_image").global_alpha;
      copy.fit([x.start, x.end], [y.start, y.end]);
    });
  }

  /** The SINR's square takes in a layer only if that is near. */
  #onSinr(name) {
    const square = this.part("sinr").data;
    const within = (key) => (at) => at >= square[key][0] && at <= square[key][0] + square.side[0];
    return ["x", "y"].every((key) => this.part(name).data[`${key}s`].flat().every(within(key)));
  }
}

class Trend extends Chart {
  lines = [];

  constructor(element, view) {
    super(element, view);
    new ResizeObserver(() => this.#wrapLegend()).observe(element);
  }

  #wrapLegend() {
    if (!this.element.clientWidth) return; // it is hidden, or gone
    const labels = [...new Set(this.lines.map((line) => line.label))];
    const widest_px = 38 + LETTER_PX * Math.max(...labels.map((label) => label.length), 1);
    const columns = Math.floor((this.element.clientWidth - 80) / widest_px);
    const ncols = Math.max(Math.min(columns, labels.length), 1);
    if (this.part("legend").ncols === ncols) return;
    this.part("legend").ncols = ncols;
    // Bokeh does not see the legend's new height.
    requestAnimationFrame(() => this.element.isConnected && this.view.invalidate_layout());
  }

  save(title) {
    const { x_range: x, y_range: y, left } = this.plot;
    const said = [
      ["spells", "Shaded blue: the signal was on."],
      ["mutes", "Shaded red: it was due, but muted."],
    ].filter(([name]) => this.part(name).data.start.some((at, n) => at < x.end && this.part(name).data.end[n] > x.start));
    return this.saveAs(title, 340, [[[said.map(([, text]) => text).join(" ")]]], (copy) => {
      copy.clear("marks");
      copy.lines = this.lines;
      copy.#wrapLegend();
      copy.part("legend").visible = this.part("legend").visible;
      copy.plot.left[0].axis_label = `${title} (${left[0].axis_label})`;
      copy.plot.x_range.setv({ start: x.start, end: x.end });
      copy.plot.y_range.setv({ start: y.start, end: y.end });
    });
  }

  load(lines) {
    const numbers = (text) => unpacked(text, Float32Array);
    this.lines = lines.map((line) => ({
      ...line,
      times_s: numbers(line.times_s),
      values: numbers(line.values),
    }));
    this.part("legend").visible = new Set(lines.map((line) => line.label)).size <= 9;
    this.#wrapLegend();
  }

  /** Draws only what this stretch of time has pixels for, so an hour is as quick as a minute. */
  showBetween(start_s, end_s, leastSpan = 0.1) {
    const shown = this.lines.map((line) => Trend.#thinned(line, start_s, end_s, 500));
    const [low, high] = span(shown.flatMap(([, values]) => values));
    const room = Math.max(0.06 * (high - low), (leastSpan - (high - low)) / 2);
    this.plot.x_range.setv({ start: start_s, end: end_s });
    if (high >= low) this.plot.y_range.setv({ start: low - room, end: high + room });
    const column = (key) => this.lines.map((line) => line[key]);
    this.fill({
      lines: {
        xs: shown.map(([times_s]) => times_s),
        ys: shown.map(([, values]) => values),
        label: column("label"),
        colour: column("colour"),
        dash: column("dashed").map((dashed) => (dashed ? [5, 5] : [])),
      },
    });
  }

  /** Each bucket's lowest and highest value, and a break if it has one. */
  static #thinned({ times_s, values }, start_s, end_s, buckets) {
    const first = Math.max(indexAt(times_s, start_s), 0);
    const end = Math.min(indexAt(times_s, end_s) + 2, values.length);
    const width = Math.ceil((end - first) / buckets);
    const kept = new Set([first]);
    for (let from = first; from < end; from += width) {
      let [low, high, gap] = [from, from, from];
      for (let n = from; n < Math.min(from + width, end); n++) {
        if (Number.isNaN(values[n])) gap = n;
        else {
          if (!(values[n] >= values[low])) low = n;
          if (!(values[n] <= values[high])) high = n;
        }
      }
      for (const n of [low, high, gap].sort((a, b) => a - b)) kept.add(n);
    }
    const indices = [...kept.add(end - 1)];
    return [indices.map((n) => times_s[n]), indices.map((n) => values[n])];
  }

  /** Returns the values there, in words. */
  pointAt(time_s) {
    this.part("cursor").setv({ location: time_s, visible: true });
    return this.lines
      .map(({ label, times_s, values }) => [label, values[indexAt(times_s, time_s)]])
      .filter(([, value]) => Number.isFinite(value))
      .map(([label, value]) => `${label} ${value.toFixed(2)}`)
      .join(" · ");
  }
}
