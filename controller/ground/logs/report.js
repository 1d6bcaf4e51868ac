// Links one trial's charts and its map: one stretch of time, and one cursor.

const STRIDE_M = 1;

class Explorer {
  constructor(section, trial) {
    Object.assign(this, { section, trial });
    const numbers = (columns) =>
      Object.fromEntries(Object.entries(columns).map(([k, v]) => [k, unpacked(v, Float32Array)]));
    [this.track, this.walk] = [trial.track, trial.walk].map(numbers);
    this.figures = [...section.querySelectorAll(".trend")];
    this.trends = []; // with a hole for each that is not yet drawn
    this.chooser = section.querySelector("select");
  }

  async start() {
    const { section, trial, track, walk } = this;
    this.zoomTo("flight");
    [this.map] = await Promise.all([SiteMap.in(section.querySelector(".map"), trial.map), this.#draw(0)]);
    this.map.show({ track: strides(track), walk: strides(walk) });
    for (const { title } of trial.maps) this.chooser.add(new Option(title));
    const rest = trial.unmapped ? `${trial.unmapped} briefer plan(s), and those` : "Plans";
    this.chooser.add(new Option(`${rest} that never transmitted: no map`));
    this.showPlan(0);
    this.map.fitSite();
    this.figures.forEach((figure, n) => n && whenNear(figure, () => this.#draw(n)));
    this.chooser.onchange = () => this.showPlan(this.chooser.selectedIndex);
    section.onclick = ({ target }) => {
      if (target.dataset.zoom) this.zoomTo(target.dataset.zoom);
      if ("fit" in target.dataset) this.map.fitSite(true);
      if ("save" in target.dataset) this.#save(target.closest(".trend"));
      if (target.closest("tr")) this.pointAt(Number(target.closest("tr").dataset.time));
    };
    section.classList.add("ready");
  }

  async #draw(n) {
    const { trends, spells, mutes, marks } = this.trial;
    const trend = await Trend.in(this.figures[n].querySelector(".chart"), trends[n].chart);
    trend.load(trends[n].lines);
    trend.fill({ spells, mutes, marks });
    trend.showBetween(...this.between_s);
    const range = trend.plot.x_range;
    trend.plot.on_event("rangesupdate", () => this.zoom(range.start, range.end));
    const point = (event) => this.map && trend.under(event) && this.pointAt(trend.under(event)[0]);
    for (const kind of ["pointermove", "pointerdown"]) trend.element.addEventListener(kind, point);
    this.trends[n] = trend;
    this.figures[n].classList.add("drawn");
  }

  #save(figure) {
    if (!figure) return this.map.save("site", this.section.querySelector(".key"));
    const n = this.figures.indexOf(figure);
    this.trends[n]?.save(this.trial.trends[n].title);
  }

  zoomTo(what) {
    const { spells, mutes } = this.trial;
    const [start_s, end_s] = span([spells, mutes].flatMap(({ start, end }) => start.concat(end)));
    if (what === "signal" && start_s <= end_s) this.zoom(start_s - 0.5, end_s + 0.5);
    else this.zoom(0, this.trial.end_s);
  }

  zoom(start_s, end_s) {
    this.between_s = [start_s, end_s];
    this.trends.forEach((trend) => trend.showBetween(start_s, end_s));
  }

  showPlan(index, muted = false) {
    if (index === this.shown && muted === this.muted) return;
    this.shown = this.chooser.selectedIndex = index;
    this.muted = muted;
    const { maps, places } = this.trial;
    if (!maps[index]) this.map.clear("waypoint", "survey");
    this.map.show(maps[index]?.layers ?? { ...(maps.length ? {} : places), sinr: null });
    if (muted) this.map.show({ sinr: null });
  }

  pointAt(time_s) {
    const { track, walk, trial } = this;
    const found = trial.maps.findIndex((m) => m.start_s <= time_s && time_s < (m.end_s ?? Infinity));
    const mute = indexAt(trial.mutes.start, time_s);
    const muted = time_s < trial.mutes.end[mute];
    this.showPlan(found < 0 ? trial.maps.length : found, muted);
    const [at, fix] = [track, walk].map((path) => indexAt(path.time_s, time_s));
    this.map.showVehicle(track.x_m[at], track.y_m[at], track.yaw_deg[at]);
    if (fix >= 0) this.map.show({ bob: { x: [walk.x_m[fix]], y: [walk.y_m[fix]] } });
    this.trends.forEach((trend, n) => {
      this.figures[n].querySelector("output").textContent = trend.pointAt(time_s);
    });
    const event = indexAt(trial.marks.x, time_s);
    const since = event < 0 ? "" : `; at ${trial.marks.x[event].toFixed(1)} s, ${trial.marks.text[event]}`;
    const moment = this.section.querySelector(".moment");
    const cause = muted ? `, MUTED: ${trial.mutes.cause[mute]}` : "";
    const stale = muted && trial.marks.text[event]?.match(/^(recovered|transmit|muted):/);
    moment.textContent = `${time_s.toFixed(1)} s${cause}${stale ? "" : since}`;
    moment.classList.toggle("muted", muted);
  }
}

/** An hour's hover is thousands of points on one spot, which take a browser seconds to draw. */
function strides({ x_m, y_m }) {
  const [x, y] = [[], []];
  x_m.forEach((_, n) => {
    if (Math.hypot(x_m[n] - x.at(-1), y_m[n] - y.at(-1)) < STRIDE_M) return;
    x.push(x_m[n]);
    y.push(y_m[n]);
  });
  return { x, y };
}

/** Only what comes near the screen is drawn, so that a long report opens as fast as a short one. */
function whenNear(element, draw) {
  const look = (entries) => {
    if (!entries.some((entry) => entry.isIntersecting)) return;
    watcher.disconnect();
    draw();
  };
  const watcher = new IntersectionObserver(look, { rootMargin: "100px" });
  watcher.observe(element);
}

document.querySelectorAll(".explorer").forEach((section, n) => {
  const start = () => new Explorer(section, DATA.trials[n]).start();
  if (n) whenNear(section, start);
  else start();
});
