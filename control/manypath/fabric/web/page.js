// The live page. desk.py answers its questions.

const PERIOD_MS = 1000, MOVED_FOR_MS = 4000, ONE_FLOW = "one flow";
const PATTERN_WORDS = { stride: "each host to the next pod", bijection: "random pairs", incast: "many to one" };
const token = new URLSearchParams(location.search).get("token");
const byId = id => document.getElementById(id);

class Refusal extends Error {}

async function ask(path, { query = {}, body } = {}) {
  const post = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`${path}?${new URLSearchParams({ ...query, token })}`,
                               { ...post, signal: AbortSignal.timeout(20000) });
  if (response.status === 403) throw new Error("another fabric has this address now");
  const found = await response.json();
  if (!response.ok) throw new Refusal(found.error);
  return found;
}

function fill(table, rows) {
  table.replaceChildren();
  return rows.map(cells => {
    const row = add(table, "tr");
    cells.forEach(text => add(row, "td", {}, text));
    return row;
  });
}

function offer(id, names, words = {}) {
  names.forEach(name => add(byId(id), "option", { value: name }, words[name] ?? name));
}

const about = await ask("about");
byId("title").textContent = about.title;
document.title = `${about.title} · Manypath`;
offer("pattern", [...about.patterns, ONE_FLOW], PATTERN_WORDS);
offer("src", about.hosts);
offer("dst", about.hosts);
offer("cable", about.cables.map(cable => cable.name));
offer("switch", about.switches);
byId("dst").selectedIndex = about.hosts.length - 1;
byId("cable").selectedIndex = about.cables.length - 1;

const picture = new Picture(byId("network"), about.plan, 1300, ({ line, box }) => {
  if (line !== undefined) byId("cable").selectedIndex = about.cables.findIndex(cable => cable.line === line);
  if (about.switches.includes(about.switchOfBox[box])) {
    byId("switch").value = about.switchOfBox[box];
    showTables();
  }
  showChoice();
});
addKey(byId("network"), about.plan, " A purple dot is a switch's queue. Click a link or a switch to choose it.");

function showChoice() {
  const boxes = [about.switchOfBox.indexOf(byId("switch").value)];
  picture.highlight("chosen", [about.cables[byId("cable").selectedIndex]?.line], boxes);
  byId("pair").hidden = byId("pattern").value !== ONE_FLOW;
}

async function showTables() {
  const name = byId("switch").value, root = byId("tables");
  try {
    const { tables } = await ask("tables", { query: { switch: name } });
    root.replaceChildren();
    for (const { name, count, rows } of tables.filter(table => table.count)) {
      add(root, "h3", {}, `${name}: ${count} ${count > 1 ? "entries" : "entry"}${count > rows.length ? `, of which ${rows.length} are shown` : ""}`);
      fill(add(root, "table"), rows);
    }
    const empty = tables.filter(table => !table.count).map(table => table.name);
    if (empty.length) add(root, "p", { class: "quiet" }, `No entries: ${empty.join(", ")}.`);
  } catch (error) {
    root.textContent = error.message;
  }
}

let refusal = "", followed = null, paths = [];

function press(id, path, body) {
  byId(id).addEventListener("click", () => ask(path, { body: body() }).then(
    () => { refusal = ""; },
    error => { byId("alert").textContent = refusal = error.message; }));
}

press("start", "traffic", () => byId("pattern").value === ONE_FLOW
  ? { src: byId("src").value, dst: byId("dst").value } : { pattern: byId("pattern").value });
press("stop", "traffic", () => ({}));
for (const change of ["fail", "slow", "restore"]) {
  press(change, "cable", () => ({ cable: byId("cable").selectedIndex, change }));
}
for (const id of ["pattern", "cable", "switch"]) byId(id).addEventListener("change", showChoice);
byId("switch").addEventListener("change", showTables);
byId("reread").addEventListener("click", showTables);
byId("flows").addEventListener("mouseleave", () => {
  followed = null;
  picture.highlight("followed", []);
});

function showFlows({ flows, flowCount }) {
  paths = flows.map(({ name, path }, place) => {
    const before = paths[place]?.name === name ? paths[place] : { path, movedAt: -Infinity };
    return { name, path, movedAt: before.path === path ? before.movedAt : performance.now() };
  });
  fill(byId("flows"), flows.map(flow => [flow.name, flow.path, flow.remark])).forEach((row, place) => {
    row.classList.toggle("moved", performance.now() - paths[place].movedAt < MOVED_FOR_MS);
    row.addEventListener("mouseenter", () => picture.highlight("followed", flows[followed = place].lines));
  });
  picture.highlight("followed", flows[followed]?.lines ?? []);
  const more = flowCount > flows.length ? ` These are ${flows.length} of ${flowCount}.` : "";
  byId("flow-note").textContent = flowCount
    ? `Point at one to see its path. One that has just moved is yellow.${more}` : "None yet: press Start.";
}

async function refresh() {
  try {
    const state = await ask("state");
    picture.show(state);
    showFlows(state);
    fill(byId("decisions"), state.decisions.length ? state.decisions : [["", "It has given no order."]]);
    fill(byId("standing"), state.standing);
    byId("summary").textContent = `${about.engine} · hosts are receiving ${state.delivered}`;
    byId("stop").disabled = !state.isSending;
    byId("alert").textContent = [refusal, ...state.problems].filter(Boolean).join(" ");
  } catch (error) {
    if (!(error instanceof Refusal)) {
      document.body.classList.add("gone");
      byId("alert").textContent = "The fabric has gone. Run manypath up --web again, and open its new address.";
      return;
    }
    byId("alert").textContent = error.message;
  }
  setTimeout(refresh, PERIOD_MS);
}

showChoice();
showTables();
refresh();
