// The view before a flight: open a config, move its places, plan, and save.

class Planning {
  nextSignal = oneAtATime(); // so that a plan for earlier places is never shown, nor waited for

  async start() {
    const view = byId("plan");
    [this.map, this.antennas] = await Promise.all([
      siteMapOf(view, DATA.plan.map),
      AntennaMap.in(view.querySelector(".antennas"), DATA.plan.antennas),
    ]);
    this.editor = new Editor(this.map, view.querySelector(".editing"), SHAPES, () => {
      this.unsaved = this.edited = true;
      this.#forgetPlan("The places have changed. Plan again.", "warn");
      say(byId("saved"), "");
    });
    byId("config").onchange = ({ target }) => {
      if (!this.unsaved || confirm("Lose the changes that are not saved?")) this.open(target.value);
      else target.value = this.config;
    };
    byId("leg").onchange = byId("replan").onclick = () => this.plan();
    byId("save").onclick = () => this.save();
    window.addEventListener("beforeunload", (event) => this.unsaved && event.preventDefault());
    await this.open(DATA.config);
  }

  async open(config) {
    this.config = config;
    this.unsaved = this.edited = false;
    this.editor.stop();
    const signal = this.#forgetPlan("");
    fillTable(byId("shapes"), [], 2);
    say(byId("saved"), "");
    try {
      await this.#list();
      const opened = await ask("open", { config }, signal);
      this.map.site = opened.site;
      this.map.show(opened.layers);
      this.editor.start(opened.layers);
      this.map.fitSite();
      byId("leg").replaceChildren(...opened.legs.map((name) => new Option(name, name, false, name === this.leg)));
      byId("leg").hidden = !opened.legs.length;
      fillTable(byId("shapes"), opened.shapes, 2);
      this.plan(true);
    } catch (error) {
      if (signal.aborted) return;
      this.map.clear(...SHAPES, "bob", "probes", "walls");
      say(byId("planned"), error.message, "bad");
    }
  }

  async plan(fit = false) {
    if (!this.edited && !fit) return this.#reopen();
    const signal = this.#forgetPlan("");
    this.stopCounting = sayBusy(byId("planned"), "Planning");
    try {
      const plan = await ask("plan", { ...this.#question(), leg: byId("leg").value || null }, signal);
      if (plan.flies) this.#forgetPlan("Planned.", "good");
      else this.#forgetPlan("No flight would take off. The map shows the plan for an ideal rig.", "bad");
      this.map.show(plan.layers);
      this.antennas.show(plan.antennas);
      fillTable(byId("plan-lines"), plan.lines, 2);
      if (fit) this.map.fitSite();
    } catch (error) {
      if (!signal.aborted) this.#forgetPlan(error.message, "bad");
    }
  }

  async save() {
    try {
      const { name } = await ask("save", { ...this.#question(), name: byId("new-name").value.trim() });
      await this.open(name);
      say(byId("saved"), `Saved ${name}. If the fence has moved, draw it in the autopilot too.`, "good");
    } catch (error) {
      say(byId("saved"), error.message, "bad");
    }
  }

  /** The file may have been edited meanwhile, and the map must show what is planned. */
  #reopen() {
    this.leg = byId("leg").value;
    return this.open(this.config);
  }

  #question() {
    return { config: this.config, places: this.edited ? this.editor.places : null };
  }

  async #list() {
    const { configs } = await ask("files");
    const options = configs.map((name) => new Option(name || "The paper's scenario", name));
    byId("config").replaceChildren(...options);
    byId("config").value = this.config;
  }

  #forgetPlan(text, tone) {
    this.stopCounting?.();
    this.map.clear("sinr", "waypoint", "survey", "leeway", "in_force");
    this.antennas.clear("antennas");
    fillTable(byId("plan-lines"), [], 2);
    say(byId("planned"), text, tone);
    return this.nextSignal();
  }
}
