// The view during a flight, and the headline and the mute that every view has.

const STALE_MS = 700; // telemetry comes every 200 ms
const ANSWER_MS = 10000;

class Flight {
  made_ms = -Infinity; // when the news on the screen was made, by this browser's clock
  waiting = "Connecting";
  orders = 0;

  /** Orders work before any chart has been drawn. */
  constructor() {
    byId("mute").onclick = () => this.order("mute");
    byId("resume").onclick = () => this.order("resume");
    byId("abort").onclick = () => byId("confirm").showModal();
    byId("keep-flying").onclick = () => byId("confirm").close();
    byId("really-abort").onclick = () => {
      byId("confirm").close();
      this.order("abort");
    };
    const text = byId("note-text");
    byId("note").onclick = async () => {
      if (text.value.trim() && (await this.order("note", { text: text.value }))) text.value = "";
    };
    text.onkeydown = (event) => event.key === "Enter" && byId("note").click();
    setInterval(() => this.#showHeadline(), 50);
    document.addEventListener("visibilitychange", () => this.#showHeadline());
  }

  async start() {
    const view = byId("flight");
    [this.map, this.antennas, this.rates, this.sinrs] = await Promise.all([
      siteMapOf(view, DATA.flight.map),
      AntennaMap.in(view.querySelector(".antennas"), DATA.flight.antennas),
      ...["rates", "sinrs"].map((name) => Trend.in(byId(name), DATA.flight[name])),
    ]);
    const toolbar = view.querySelector(".editing");
    this.editor = new Editor(this.map, toolbar, ["regions"], () => {});
    this.send = Object.assign(made("button", "Send to the vehicle"), { className: "main", hidden: true });
    toolbar.prepend(this.send);
    byId("move").onclick = () => this.#edit(!this.editor.places);
    this.send.onclick = () => this.#sendPlaces();
    this.#listen();
  }

  /** Returns whether the vehicle has taken it. */
  async order(command, rest) {
    const mine = ++this.orders;
    this.#answer(`${command}: sent, and not yet acknowledged`, "warn");
    const asked = ask("order", { command, ...rest }, AbortSignal.timeout(ANSWER_MS));
    const { ok, text } = await asked.catch((error) => ({ text: error.message }));
    const tone = ok ? "good" : "bad";
    if (mine === this.orders || !ok) this.#answer(`${command}: ${ok ? "acknowledged. " : ""}${text}`, tone);
    return ok;
  }

  /** A failure stays until it is tapped, or the next order is given. */
  #answer(text, tone) {
    const answer = byId("answer");
    say(answer, text, tone);
    answer.hidden = false;
    answer.onclick = () => (answer.hidden = true);
    clearTimeout(this.fading);
    if (tone === "good") this.fading = setTimeout(answer.onclick, ANSWER_MS);
  }

  #edit(begin) {
    if (begin && !this.places) return;
    byId("move").textContent = begin ? "Cancel the move" : "Move regions or Bob";
    this.send.hidden = !begin;
    if (begin) {
      this.before = { ...this.places, bob: this.view.layers.bob ?? this.places.bob };
      this.map.show({ in_force: this.places.regions });
      return this.editor.start(this.before);
    }
    this.editor.stop();
    this.map.clear("in_force");
    this.map.show(this.places);
  }

  async #sendPlaces() {
    const { places } = this.editor;
    const changed = (layer, ...keys) =>
      keys.some((key) => JSON.stringify(places[layer][key]) !== JSON.stringify(this.before[layer][key]));
    if (changed("regions", "xs", "ys", "table") && !(await this.order("eves", { places }))) return;
    if (changed("bob", "x", "y") && !(await this.order("bob", { places }))) return;
    this.#edit(false);
  }

  async #listen() {
    let had = { serial: -1, scenarios: -1 };
    for (;;) {
      const asked_ms = performance.now();
      try {
        const frame = await ask(`live?${new URLSearchParams(had)}`, null, AbortSignal.timeout(2000));
        had = { serial: frame.serial, scenarios: frame.scenarios };
        this.waiting = frame.waiting;
        this.#show(frame);
        // The age was told when the server had done waiting, so a slow network makes it older.
        if (!frame.waiting) this.made_ms = asked_ms + 1000 * (frame.waited_s - frame.age_s);
      } catch (error) {
        [this.waiting, had] = [error.message, { serial: -1, scenarios: -1 }];
        await new Promise((resume) => setTimeout(resume, 300));
      }
      this.#showHeadline();
    }
  }

  #show({ view, places, site, notice }) {
    const editing = this.editor.places;
    say(byId("notice"), notice ?? "", "bad");
    if (places) {
      [this.places, this.map.site] = [places, site];
      this.map.show(editing ? { in_force: places.regions } : places);
    }
    if (!view) return;
    this.view = view;
    const tile = ([label, text, tone]) =>
      Object.assign(made("div", "", made("small", label), made("b", text)), { className: tone });
    byId("tiles").replaceChildren(...view.tiles.map(tile));
    fillTable(byId("rows"), view.rows, 2);
    fillTable(byId("events"), view.events, 3);
    if (byId("flight").hidden) return;
    const { bob, ...layers } = view.layers;
    this.map.show(editing || !bob ? layers : { ...layers, bob });
    this.map.showVehicle(...view.vehicle);
    if (view.antennas) this.antennas.show(view.antennas);
    for (const [name, leastSpan] of [["rates", 2], ["sinrs", 10]]) {
      this[name].load(view.trends[name]);
      this[name].fill({ spells: view.trends.spells });
      this[name].showBetween(...view.trends.between_s, leastSpan);
    }
    const framed = `${view.trial} ${Boolean(this.places)} ${layers.waypoint.x.length}`;
    if (this.framed !== (this.framed = framed)) this.map.fitSite();
  }

  /** Draws what came while the view was hidden. */
  appear() {
    if (this.view) this.#show({ view: this.view, notice: byId("notice").textContent });
  }

  #showHeadline() {
    const { view, waiting } = this;
    const age_ms = performance.now() - this.made_ms;
    const deaf = waiting?.startsWith("NO ANSWER");
    const stale = Boolean(view) && (deaf || !view.over) && age_ms > STALE_MS;
    document.body.classList.toggle("stale", stale);
    document.body.classList.toggle("over", Boolean(view?.over));
    byId("resume").disabled = stale || !view || view.over;
    if (stale) {
      const cause = deaf ? " `nullwing page` does not answer." : "";
      const text = `NO TELEMETRY for ${(age_ms / 1000).toFixed(0)} s. The radio may be on.${cause}`;
      say(byId("headline"), text, "bad");
    } else if (view?.over) {
      const since = age_ms < 120000 ? `${(age_ms / 1000).toFixed(0)} s` : `${(age_ms / 60000).toFixed(0)} min`;
      say(byId("headline"), `That trial is over. No other has been heard for ${since}.`);
    } else if (view) say(byId("headline"), ...view.headline);
    else {
      say(byId("headline"), "No trial heard yet");
      say(byId("notice"), waiting ?? "", "warn");
    }
  }
}
