// Starts the page, switches its views, and shows the reports.

const [planning, flight] = [new Planning(), new Flight()];
const TABS = ["plan", "flight", "logs"];

async function listLogs() {
  const chooser = byId("log");
  const { logs } = await ask("files");
  const first = logs.length ? "Choose a log" : "No .mcap file is here, or in logs/";
  const options = logs.map((name) => new Option(name, name, false, name === chooser.value));
  chooser.replaceChildren(new Option(first, ""), ...options);
  showReport(); // its log may have grown since
}

function showReport() {
  const { value } = byId("log");
  if (!value) return;
  const [frame, link] = [document.querySelector("iframe"), byId("download")];
  frame.onload?.();
  const stopCounting = sayBusy(byId("reporting"), "Reading the log");
  frame.onload = () => {
    stopCounting();
    say(byId("reporting"), "");
  };
  frame.src = link.href = `report?${new URLSearchParams({ log: value })}`;
  link.download = value.split("/").at(-1).replace(/mcap$/, "html");
  link.hidden = false;
}

byId("log").onchange = showReport;

function showTab() {
  const shown = TABS.find((tab) => `#${tab}-view` === location.hash) ?? "plan";
  for (const tab of TABS) {
    byId(tab).hidden = tab !== shown;
    document.querySelector(`[data-tab=${tab}]`).setAttribute("aria-current", tab === shown);
  }
  if (shown === "flight") flight.appear();
  if (shown === "logs") listLogs().catch((error) => say(byId("reporting"), error.message, "bad"));
  // Nothing is planned for a crew that has come only to watch.
  if (shown === "plan") planning.started ??= planning.start();
}

document.querySelector("nav").onclick = ({ target: { dataset } }) => {
  if (dataset.tab) location.hash = `${dataset.tab}-view`;
};
window.onhashchange = showTab;
showTab();
flight.start();
