// What the page's three views share.

const byId = (id) => document.getElementById(id);

/** Each signal that it gives ends the last one's request.
 * A browser has six connections to the server, and a mute must never wait for one. */
function oneAtATime() {
  let last;
  return () => {
    last?.abort();
    return (last = new AbortController()).signal;
  };
}

/** Throws the server's own words. With `content` it is a POST. */
async function ask(path, content, signal) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" } };
  const response = await fetch(path, {
    ...(content && { ...post, body: JSON.stringify(content) }),
    signal,
  }).catch(() => {
    throw new Error("NO ANSWER from `nullwing page`; check that it is running.");
  });
  if (!response.ok) throw new Error(await response.text());
  return response.headers.get("Content-Type").includes("json") ? response.json() : response.blob();
}

/** Whether the user agrees. The browser's own question would stop the page, MUTE included. */
function agreed(question, no, yes) {
  const dialog = document.querySelector("dialog");
  const [text, noButton, yesButton] = dialog.querySelectorAll("p, button");
  [text.textContent, noButton.textContent, yesButton.textContent] = [question, no, yes];
  if (dialog.open) noButton.onclick();
  dialog.show();
  return new Promise((answer) => {
    for (const button of [noButton, yesButton]) {
      button.onclick = () => {
        dialog.close();
        answer(button === yesButton);
      };
    }
  });
}

/** A second click, while the first is at work, does nothing. */
function onOneClick(button, work) {
  button.onclick = async () => {
    button.disabled = true;
    await work().finally(() => (button.disabled = false));
  };
}

/** Shows what the server makes of each edit, as soon as it is made. */
function reviewer(element, path) {
  const nextSignal = oneAtATime();
  return async (question) => {
    const signal = nextSignal();
    try {
      const { cautions } = question ? await ask(path, question, signal) : { cautions: [] };
      say(element, cautions.join("\n"), "warn");
    } catch (error) {
      if (!signal.aborted) say(element, error.message, "bad");
    }
  };
}

function say(element, text, tone = "") {
  if (element.textContent !== text) element.textContent = text;
  for (const each of ["good", "warn", "bad"]) element.classList.toggle(each, each === tone);
}

/** Counts the seconds in `element` until the function that it returns is called. */
function sayBusy(element, doing) {
  const began_ms = performance.now();
  const count = () => say(element, `${doing}: ${((performance.now() - began_ms) / 1000).toFixed(0)} s`, "warn");
  const timer = setInterval(count, 500);
  count();
  return () => clearInterval(timer);
}

function made(tag, text, ...children) {
  const element = Object.assign(document.createElement(tag), { textContent: text });
  element.append(...children);
  return element;
}

/** A row of more than `width` cells ends with its tone. Rows that are the same are left alone. */
function fillTable(table, rows, width) {
  if (table.shown === (table.shown = JSON.stringify(rows))) return;
  const row = (cells) => {
    const each = cells.slice(0, width).map((text, n) => made(n ? "td" : "th", text));
    return Object.assign(made("tr", "", ...each), { className: cells[width] ?? "" });
  };
  table.replaceChildren(...rows.map(row));
}

/** A view's map, with its buttons and any background. Set its `site` to have that shown. */
async function siteMapOf(view, item) {
  const map = await SiteMap.in(view.querySelector(".map"), item);
  const buttons = {
    Site: () => map.fitSite(),
    "Whole fence": () => map.fitSite(true),
    "Save picture": () => map.save("site", view.querySelector(".key")),
  };
  for (const [text, onclick] of Object.entries(buttons)) {
    view.querySelector(".editing").append(Object.assign(made("button", text), { onclick }));
  }
  if (!DATA.background) return map;
  let [timer, shown] = [null, null];
  const [nextSignal, complaint] = [oneAtATime(), Object.assign(made("p", ""), { className: "message" })];
  view.querySelector(".site").append(complaint);
  const load = async () => {
    const { x_range: x, y_range: y } = map.plot;
    const side_m = Math.max(x.end - x.start, y.end - y.start);
    const [west_m, south_m] = [(x.start + x.end - side_m) / 2, (y.start + y.end - side_m) / 2];
    const signal = nextSignal();
    try {
      const picture = await ask("background", { site: map.site, west_m, south_m, side_m }, signal);
      say(complaint, "");
      URL.revokeObjectURL(shown);
      shown = URL.createObjectURL(picture);
      map.show({ background: { url: [shown], x: [west_m], y: [south_m], side: [side_m] } });
      map.part("sinr_image").global_alpha = 0.6;
    } catch (error) {
      if (!signal.aborted) say(complaint, error.message, "warn");
    }
  };
  map.onMove = () => {
    clearTimeout(timer);
    if (map.site) timer = setTimeout(load, 300);
    else map.clear("background");
  };
  return map;
}
