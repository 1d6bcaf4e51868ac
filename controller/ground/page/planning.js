// The view before a flight: open a config, move its places, plan, and save.

class Planning {
  nextSignal = oneAtATime(); // so that a plan for earlier places is never shown, nor waited for
  review = reviewer(byId("cautions"), "review");

  async start() {
    const view = byId("plan");
    [this.map, this.antennas] = await Promise.all([
      siteMapOf(view, DATA.plan.map),
      AntennaMap.in(view.querySelector(".antennas"), DATA.plan.antennas),
    ]);
    this.editor = new Editor(this.map, view.querySelector(".editing"), [...SHAPES, "probes"], () => {
      this.edited = true;
      this.#forgetPlan("The places have changed. Plan again.", "warn");
      say(byId("saved"), "");
      this.review(this.#question());
    });
    byId("config").onchange = async ({ target }) => {
      const wanted = target.value;
      target.value = this.config;
      if (!this.#unsaved || (await agreed("Lose the changes that are not saved?", "Keep them", "Lose them"))) {
        this.open(wanted);
      }
    };
    byId("leg").onchange = byId("replan").onclick = () => this.plan();
    byId("save").onclick = async () => {
      view.inert = true; // an edit made meanwhile would be lost, and a second click would fail
      await this.save().finally(() => (view.inert = false));
    };
    window.addEventListener("beforeunload", (event) => this.#unsaved && event.preventDefault());
    await this.open(DATA.config);
  }

  async open(config) {
    this.config = config;
    const leg = byId("leg").value;
    this.edited = false;
    this.review(null);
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
      byId("leg").replaceChildren(...opened.legs.map((name) => new Option(name, name, false, name === leg)));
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
    // The file may have been edited meanwhile, and the map must show what is planned.
    if (!this.#unsaved && !fit) return this.open(this.config);
    const signal = this.#forgetPlan("");
    this.stopCounting = sayBusy(byId("planned"), "Planning");
    try {
      if (this.edited) this.review(this.#question());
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
      const cautions = byId("cautions").textContent;
      await this.open(name);
      say(byId("cautions"), cautions, "warn");
      say(byId("saved"), `Saved ${name}. If the fence has moved, draw it in the autopilot too.`, "good");
    } catch (error) {
      say(byId("saved"), error.message, "bad");
    }
  }

  get #unsaved() {
    return this.edited || Boolean(this.editor.unfinished);
  }

  #question() {
    return { config: this.config, edit: this.#unsaved ? this.editor.edit : null };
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
