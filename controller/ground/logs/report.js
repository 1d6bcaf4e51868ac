// Links one trial's charts and its map: one stretch of time, and one cursor.

class Explorer {
  constructor(section, trial) {
    Object.assign(this, { section, trial });
    const numbers = (columns) =>
      Object.fromEntries(Object.entries(columns).map(([k, v]) => [k, unpacked(v, Float32Array)]));
    [this.track, this.walk] = [trial.track, trial.walk].map(numbers);
    this.figures = [...section.querySelectorAll(".trend")];
    this.chooser = section.querySelector("select");
  }

  async start() {
    const { section, trial, track, walk } = this;
    [this.map, ...this.trends] = await Promise.all([
      SiteMap.in(section.querySelector(".map"), trial.map),
      ...this.figures.map((f, n) => Trend.in(f.querySelector(".chart"), trial.trends[n].chart)),
    ]);
    this.map.show({ track: { x: track.x_m, y: track.y_m }, walk: { x: walk.x_m, y: walk.y_m } });
    for (const { title } of trial.maps) this.chooser.add(new Option(title));
    const rest = trial.unmapped ? `${trial.unmapped} briefer plan(s), and those` : "Plans";
    this.chooser.add(new Option(`${rest} that never transmitted: no map`));
    this.showPlan(0);
    this.map.fitSite();
    this.trends.forEach((trend, n) => {
      trend.load(trial.trends[n].lines);
      trend.fill({ spells: trial.spells, marks: trial.marks });
      const range = trend.plot.x_range;
      trend.plot.on_event("rangesupdate", () => this.zoom(range.start, range.end));
      const point = (event) => trend.under(event) && this.pointAt(trend.under(event)[0]);
      for (const kind of ["pointermove", "pointerdown"]) trend.element.addEventListener(kind, point);
    });
    this.zoomTo("flight");
    this.chooser.onchange = () => this.showPlan(this.chooser.selectedIndex);
    section.onclick = ({ target }) => {
      if (target.dataset.zoom) this.zoomTo(target.dataset.zoom);
      if ("fit" in target.dataset) this.map.fitSite(true);
      if (target.closest("tr")) this.pointAt(Number(target.closest("tr").dataset.time));
    };
    section.classList.add("ready");
  }

  zoomTo(what) {
    const { start, end } = this.trial.spells;
    if (what === "signal" && start.length) this.zoom(start[0] - 0.5, end.at(-1) + 0.5);
    else this.zoom(0, this.trial.end_s);
  }

  zoom(start_s, end_s) {
    for (const trend of this.trends) trend.showBetween(start_s, end_s);
  }

  showPlan(index) {
    if (index === this.shown) return;
    this.shown = this.chooser.selectedIndex = index;
    const { maps, places } = this.trial;
    if (!maps[index]) this.map.clear("waypoint", "survey");
    this.map.show(maps[index]?.layers ?? { ...(maps.length ? {} : places), sinr: null });
  }

  pointAt(time_s) {
    const { track, walk, trial } = this;
    const found = trial.maps.findIndex((m) => m.start_s <= time_s && time_s < (m.end_s ?? Infinity));
    this.showPlan(found < 0 ? trial.maps.length : found);
    const [at, fix] = [track, walk].map((path) => indexAt(path.time_s, time_s));
    this.map.showVehicle(track.x_m[at], track.y_m[at], track.yaw_deg[at]);
    if (fix >= 0) this.map.show({ bob: { x: [walk.x_m[fix]], y: [walk.y_m[fix]] } });
    this.trends.forEach((trend, n) => {
      this.figures[n].querySelector("output").textContent = trend.pointAt(time_s);
    });
    const event = indexAt(trial.marks.x, time_s);
    const since = event < 0 ? "" : `; at ${trial.marks.x[event].toFixed(1)} s, ${trial.marks.text[event]}`;
    this.section.querySelector(".moment").textContent = `${time_s.toFixed(1)} s${since}`;
  }
}

// Each trial is drawn as it comes near the screen, so that a report of many opens as fast as one.
document.querySelectorAll(".explorer").forEach((section, n) => {
  const start = (entries) => {
    if (n && !entries.some((entry) => entry.isIntersecting)) return;
    watcher.disconnect();
    new Explorer(section, DATA.trials[n]).start();
  };
  const watcher = new IntersectionObserver(start, { rootMargin: "400px" });
  watcher.observe(section);
});
