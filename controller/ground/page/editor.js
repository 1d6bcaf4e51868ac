// Draws and drags the places on a site map, by mouse or by touch.

const SHAPES = ["regions", "keep_in", "keep_out"];
const PLACES = [...SHAPES, "bob", "probes"];
const REACH_PX = 18;
const NAME_BELOW_PX = 20; // a probe is also held by its name, since it often stands at a region's middle
const MAX_CORNER_HANDLES = 40;

class Editor {
  /** `kinds` are the layers that may change, besides Bob. `onChange` hears of each finished change. */
  constructor(map, toolbar, kinds, onChange) {
    Object.assign(this, { map, kinds, onChange });
    this.tools = document.createElement("span");
    this.tools.style.display = "contents";
    this.tools.append(byId("editor-tools").content.cloneNode(true));
    toolbar.append(this.tools);
    [this.name, this.height] = this.tools.querySelectorAll("input");
    this.name.onchange = () => this.#state("name", this.name.value.trim() || undefined);
    this.height.onchange = () => {
      const height_m = Number(this.height.value.replace(",", ".").replace(/m\s*$/, "").trim() || NaN);
      if (Number.isFinite(height_m)) return this.#state("height_m", height_m);
      this.height.setCustomValidity("The height is not taken. Type it in metres, as in 1.5.");
      this.height.reportValidity();
    };
    this.tools.onclick = ({ target: { dataset } }) => {
      if (dataset.draw) this.drawing = { kind: dataset.draw, x: [], y: [] };
      else if (dataset.do) this[dataset.do]();
      else return;
      this.#show();
    };
    // These run before the map's own, which pans unless a handle has taken the pointer.
    map.element.addEventListener("pointerdown", (event) => this.#press(event), true);
    window.addEventListener("pointermove", (event) => this.#drag(event), true);
    for (const kind of ["pointerup", "pointercancel"]) {
      window.addEventListener(kind, (event) => this.#release(event), true);
    }
    this.stop();
  }

  start(layers) {
    this.opened = structuredClone(Object.fromEntries(PLACES.map((kind) => [kind, layers[kind]])));
    for (const layer of Object.values(this.opened)) layer.was = [...(layer.xs ?? layer.x).keys()];
    this.places = structuredClone(this.opened);
    [this.earlier, this.chosen, this.drawing, this.held] = [[], null, null, null];
    this.#show();
  }

  /** What would be lost if the places were used as they are, if anything. */
  get unfinished() {
    return this.drawing?.x.length ? "A shape is not finished. Press Finish, or Cancel." : this.height.validationMessage;
  }

  /** For the server. */
  get edit() {
    if (this.unfinished) throw new Error(this.unfinished);
    return { opened: this.opened, drawn: this.places };
  }

  stop() {
    this.places = this.drawing = null;
    this.height.setCustomValidity("");
    this.tools.hidden = true;
    this.map.clear("handles", "draft");
  }

  finish() {
    const { kind, x, y } = this.drawing;
    if (x.length < (kind === "probes" ? 1 : 3)) return;
    this.#remember();
    const layer = this.places[kind];
    if (kind === "keep_in") [layer.xs, layer.ys, layer.was] = [[], [], []];
    const height_m = this.#heightAt(x[0], y[0]);
    const added = kind === "probes" ? { x: x[0], y: y[0], height_m, name: freeName("Probe", layer.name) } : { xs: x, ys: y };
    if (kind === "regions") added.table = { name: freeName("Eve", layer.table.map((table) => table.name)), height_m };
    for (const [column, value] of Object.entries({ ...added, was: null })) layer[column].push(value);
    [this.drawing, this.chosen] = [null, { kind, index: layer.was.length - 1 }];
    this.onChange();
  }

  cancel() {
    this.drawing = null;
  }

  undo() {
    if (this.drawing) return void [this.drawing.x.pop(), this.drawing.y.pop()];
    [this.places, this.chosen] = [this.earlier.pop(), null];
    this.onChange();
  }

  remove() {
    this.#remember();
    const { kind, index } = this.chosen;
    for (const column of Object.values(this.places[kind])) column.splice(index, 1);
    this.chosen = null;
    this.onChange();
  }

  /** Sets a key of the region or the probe that is chosen. A value that will not do is undone. */
  #state(key, value) {
    const { kind, index } = this.chosen ?? {};
    const usable = kind === "regions" || (kind === "probes" && value !== undefined);
    if (!usable) return this.#show();
    this.#remember();
    if (kind === "probes") this.places.probes[key][index] = value;
    else this.places.regions.table[index][key] = value;
    this.#show();
    this.onChange();
  }

  /** That of the nearest region, as the likeliest for something new there. */
  #heightAt(x, y) {
    const { regions } = this.places.regions.table.length ? this.places : this.opened;
    const away = regions.xs.map((xs, n) => Math.min(...xs.map((at, k) => distance([at, regions.ys[n][k]], [x, y]))));
    return regions.table[away.indexOf(Math.min(...away))].height_m ?? 0;
  }

  #remember() {
    this.earlier.push(structuredClone(this.places));
  }

  /** Bob, each shape's middle, and its corners. A disc or a square has one corner, for its size. */
  *#handles() {
    const { bob } = this.places;
    yield { kind: "bob", x: bob.x[0], y: bob.y[0] };
    for (const kind of this.kinds) {
      const layer = this.places[kind];
      if (kind === "probes") yield* layer.x.map((x, index) => ({ kind, index, x, y: layer.y[index] }));
      for (const [index, xs] of (layer.xs ?? []).entries()) {
        const [ys, table] = [layer.ys[index], layer.table?.[index] ?? {}];
        const [x, y] = [xs, ys].map(span).map(([low, high]) => (low + high) / 2);
        const sized = "radius_m" in table || "side_m" in table;
        if (kind !== "keep_in") yield { kind, index, x, y };
        const chosen = this.chosen?.kind === kind && this.chosen.index === index;
        if (!chosen && (kind !== "keep_in" || xs.length > MAX_CORNER_HANDLES)) {
          if (kind === "keep_in") yield { kind, index, corner: 0, x: xs[0], y: ys[0] };
          continue;
        }
        for (let corner = 0; corner < (sized ? 1 : xs.length); corner++) {
          yield { kind, index, corner, x: xs[corner], y: ys[corner], about: sized && [x, y] };
        }
      }
    }
  }

  #press(event) {
    const at = this.places && event.isPrimary && this.map.under(event);
    if (!at) return;
    for (const box of [this.name, this.height]) box.blur(); // what was typed is for the last one chosen
    this.pressed = event;
    if (this.drawing) return;
    const away = ({ kind, x, y }) => {
      const from = (below_px) => distance(this.map.onScreen(x, y), [event.clientX, event.clientY - below_px]);
      return kind === "probes" ? Math.min(from(0) + 3, from(NAME_BELOW_PX)) : from(0);
    };
    const [handle] = [...this.#handles()].sort((a, b) => away(a) - away(b));
    if (away(handle) > REACH_PX) return;
    event.stopPropagation();
    this.held = { handle, at, before: structuredClone(this.places), moved: false };
    this.chosen = handle.kind === "bob" ? null : handle;
    this.#show();
  }

  #drag(event) {
    const at = this.held && this.map.under(event);
    if (!at || !(this.held.moved ||= !this.#isTap(event))) return;
    const { handle, before } = this.held;
    const { kind, index, corner, about } = handle;
    const shift = at.map((value, axis) => value - this.held.at[axis]);
    const to = [handle.x + shift[0], handle.y + shift[1]];
    const scale = about && distance(to, about) / (distance([handle.x, handle.y], about) || Infinity);
    ["x", "y"].forEach((key, axis) => {
      if (!SHAPES.includes(kind)) return void (this.places[kind][key][index ?? 0] = to[axis]);
      this.places[kind][`${key}s`][index] = before[kind][`${key}s`][index].map((value, n) => {
        if (about) return about[axis] + scale * (value - about[axis]);
        return corner === undefined || corner === n ? value + shift[axis] : value;
      });
    });
    this.#show();
  }

  #release(event) {
    if (!this.pressed || !event.isPrimary) return;
    const [held, tapped] = [this.held, event.type === "pointerup" && this.#isTap(event)];
    const at = this.map.under(event);
    this.pressed = this.held = null;
    if (!this.places) return;
    if (held?.moved) {
      this.earlier.push(held.before);
      this.onChange();
    } else if (tapped && at && this.drawing) {
      const { x, y } = this.drawing;
      const on = (n) => distance(this.map.onScreen(x.at(n), y.at(n)), [event.clientX, event.clientY]) < 8;
      if (x.length && (on(0) || on(-1))) this.finish();
      else [x, y].forEach((column, axis) => column.push(at[axis]));
      if (this.drawing?.kind === "probes") this.finish();
    } else if (tapped && !held) this.chosen = null;
    this.#show();
  }

  #isTap({ clientX, clientY }) {
    return distance([clientX, clientY], [this.pressed.clientX, this.pressed.clientY]) < 6;
  }

  #show() {
    const { places, drawing, chosen, tools } = this;
    const { regions } = places;
    const tops = regions.xs.map((xs, n) => {
      const sums = xs.map((x, corner) => x + regions.ys[n][corner]);
      return sums.indexOf(span(sums)[1]);
    });
    regions.x = tops.map((corner, n) => regions.xs[n][corner]);
    regions.y = tops.map((corner, n) => regions.ys[n][corner]);
    regions.name = regions.table.map((table, n) => (tops.length > 30 ? "" : (table.name ?? `eve[${n}]`)));
    const isChosen = ({ kind, index }) => chosen?.kind === kind && chosen.index === index;
    const handles = drawing ? [] : [...this.#handles()].filter((each) => SHAPES.includes(each.kind) || isChosen(each));
    this.map.show({
      ...structuredClone(places),
      draft: { x: [...(drawing?.x ?? [])], y: [...(drawing?.y ?? [])] },
      handles: {
        x: handles.map((handle) => handle.x),
        y: handles.map((handle) => handle.y),
        colour: handles.map((handle) => (isChosen(handle) ? "magenta" : "white")),
      },
    });
    // Tools are disabled and never hidden, or the map would move under a finger.
    const { kind, index } = (!drawing && chosen) || {};
    const { probes } = places;
    const keys = {
      regions: () => regions.table[index],
      probes: () => ({ name: probes.name[index], height_m: probes.height_m[index] }),
    }[kind]?.();
    const usable = {
      finish: drawing?.x.length > 2,
      cancel: drawing,
      undo: (drawing?.x ?? this.earlier).length,
      remove: !drawing && chosen,
    };
    tools.hidden = false;
    for (const tool of tools.querySelectorAll("button")) {
      const { draw, do: action } = tool.dataset;
      tool.hidden = draw && !this.kinds.includes(draw);
      tool.disabled = draw ? drawing : !usable[action];
    }
    const hint = drawing?.kind === "probes" ? "Tap its place" : drawing ? "Tap each corner" : "Name";
    Object.assign(this.name, { disabled: !keys, value: keys?.name ?? "", placeholder: hint });
    this.height.setCustomValidity("");
    Object.assign(this.height, { disabled: !keys, value: keys ? `${keys.height_m ?? 0} m` : "" });
  }
}

function freeName(kind, names) {
  let number = names.length + 1;
  while (names.includes(`${kind} ${number}`)) number++;
  return `${kind} ${number}`;
}

function distance([x, y], [otherX, otherY]) {
  return Math.hypot(x - otherX, y - otherY);
}
