// The view during a flight, and the headline and the mute that every view has.

const STALE_MS = 700; // telemetry comes every 200 ms
const ANSWER_MS = 10000;

class Flight {
  made_ms = -Infinity; // when the news on the screen was made, by this browser's clock
  waiting = "Connecting";
  orders = 0;
  review = reviewer(byId("move-cautions"), "review-move");

  /** Orders work before any chart has been drawn. */
  constructor() {
    byId("mute").onclick = () => {
      const mine = (this.wanted = {});
      this.muting = this.#insist("mute", {}, () => this.wanted === mine);
    };
    byId("resume").onclick = async () => {
      const mine = (this.wanted = {});
      await this.muting;
      if (this.wanted === mine) this.order("resume");
    };
    byId("abort").onclick = async () => {
      const question = "Abort the trial? That will mute the radio, and have the vehicle return and land.";
      if (await agreed(question, "Keep flying", "Abort")) this.order("abort");
    };
    byId("note").onclick = () => this.#note(byId("note-text"));
    byId("note-text").addEventListener("keydown", (event) => event.key === "Enter" && byId("note").click());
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
    this.editor = new Editor(this.map, toolbar, ["regions"], () => this.review(this.editor.edit));
    this.send = Object.assign(made("button", "Send to the vehicle"), { className: "main", hidden: true });
    toolbar.prepend(this.send);
    byId("move").onclick = () => this.#edit(!this.editor.places);
    onOneClick(this.send, () => this.#sendPlaces());
    this.#listen();
  }

  /** Returns whether the vehicle has taken it, or undefined if it has not answered. */
  async order(command, rest) {
    const mine = ++this.orders;
    if (!byId("answer").textContent.startsWith(`${command}: NO ANSWER`)) {
      this.#answer(`${command}: sent, and not yet acknowledged`, "warn");
    }
    const asked = ask("order", { command, ...rest }, AbortSignal.timeout(ANSWER_MS));
    const { ok, text } = await asked.catch((error) => ({ text: error.message }));
    const tone = ok ? "good" : "bad";
    if (mine === this.orders || !ok) this.#answer(`${command}: ${ok ? "acknowledged. " : ""}${text}`, tone);
    return text.startsWith("NO ANSWER") ? undefined : Boolean(ok);
  }

  /** Sends it again until it is answered, or no longer `wanted`. */
  async #insist(command, rest, wanted = () => true) {
    for (;;) {
      const taken = await this.order(command, rest);
      if (taken !== undefined || !wanted()) return taken;
      if (!byId("answer").textContent.endsWith("again.")) byId("answer").append(" Trying again.");
      await new Promise((resume) => setTimeout(resume, 500));
      if (!wanted()) return undefined;
    }
  }

  /** The box is emptied at once, for the next. With one id, a note is logged once however often it is sent. */
  async #note(box) {
    const text = box.value.trim();
    if (!text) return;
    box.value = "";
    const id = crypto.getRandomValues(new Uint32Array(4)).join("-");
    if (!(await this.#insist("note", { text, id }))) box.value = `${text} ${box.value}`.trimEnd();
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
    this.review(null);
    this.seenAtStart = this.seen;
    if (begin) {
      this.map.show({ in_force: this.places.regions });
      return this.editor.start({ ...this.places, bob: this.view.layers.bob ?? this.places.bob });
    }
    this.editor.stop();
    this.map.clear("in_force");
    this.map.show(this.places);
    this.mustShowAll = true;
  }

  async #sendPlaces() {
    try {
      if (await this.order("places", { edit: this.editor.edit, seen: this.seenAtStart })) this.#edit(false);
    } catch (error) {
      this.#answer(error.message, "bad");
    }
  }

  async #listen() {
    let had = { serial: -1, scenarios: -1 };
    for (;;) {
      const asked_ms = performance.now();
      try {
        const frame = await ask(`live?${new URLSearchParams(had)}`, null, AbortSignal.timeout(2000));
        had = { serial: frame.serial, scenarios: frame.scenarios };
        [this.waiting, this.failure] = [frame.waiting, null];
        this.#show(frame);
        // The age was told when the server had done waiting, so a slow network makes it older.
        if (!frame.waiting) this.made_ms = asked_ms + 1000 * (frame.waited_s - frame.age_s);
      } catch (error) {
        [this.failure, had] = [error.message, { serial: -1, scenarios: -1 }];
        await new Promise((resume) => setTimeout(resume, 300));
      }
      this.#showHeadline();
    }
  }

  #show({ view, places, seen, site, notice }) {
    const editing = this.editor.places;
    say(byId("notice"), notice ?? "", "bad");
    if (places) {
      [this.places, this.seen, this.map.site, this.mustShowAll] = [places, seen, site, true];
      this.map.show(editing ? { in_force: places.regions } : places);
      if (editing && seen?.eve !== this.seenAtStart?.eve && !this.send.disabled) {
        const text = "The vehicle's regions have changed since you began, and are dotted. Cancel, and begin again.";
        say(byId("move-cautions"), text, "bad");
      }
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
      this[name].fill({ spells: view.trends.spells, silences: view.trends.silences });
      this[name].showBetween(...view.trends.between_s, leastSpan);
    }
    // A new trial gets a new view. Otherwise the user's stays, unless it would hide what has moved.
    const waypoint = JSON.stringify(layers.waypoint);
    this.mustShowAll ||= this.waypoint !== (this.waypoint = waypoint);
    const isNew = this.framed !== (this.framed = `${view.trial} ${Boolean(this.places)}`);
    if (editing) return;
    if (isNew || (this.mustShowAll && !this.map.showsAll)) this.map.fitSite();
    this.mustShowAll = false;
  }

  /** Draws what came while the view was hidden. */
  appear() {
    if (this.view) this.#show({ view: this.view, notice: byId("notice").textContent });
  }

  #showHeadline() {
    const { view, waiting, failure } = this;
    const age_ms = performance.now() - this.made_ms;
    const stale = Boolean(view) && Boolean(failure || !view.over) && age_ms > STALE_MS;
    document.body.classList.toggle("stale", stale);
    document.body.classList.toggle("over", Boolean(view?.over));
    byId("resume").disabled = stale || !view || view.over;
    const since = age_ms < 120000 ? `${(age_ms / 1000).toFixed(0)} s` : `${(age_ms / 60000).toFixed(0)} min`;
    if (stale) say(byId("headline"), `NO TELEMETRY for ${since}. The radio may be on. ${failure ?? ""}`, "bad");
    else if (view?.over) say(byId("headline"), `${view.headline[0]} Nothing has been heard for ${since}.`, view.headline[1]);
    else if (view) say(byId("headline"), ...view.headline);
    else {
      say(byId("headline"), failure ?? "No trial heard yet, so the radio's state is not known", "warn");
      say(byId("notice"), waiting ?? "", "warn");
    }
  }
}
