// Draws a Plan of plan.py. Names are only ever set as text.

const HEAT = [[221, 227, 234], [109, 179, 217], [242, 193, 78], [238, 123, 48], [179, 18, 47]];
const HOSTS = -1;
// From the parser, so that a page which loads nothing holds no address either.
const SVG_NAMESPACE = new DOMParser().parseFromString("\x3csvg>", "text/html").body.firstChild.namespaceURI;

function add(parent, tag, attributes = {}, text = "") {
  const isDrawn = tag === "svg" || parent instanceof SVGElement;
  const child = isDrawn
    ? document.createElementNS(SVG_NAMESPACE, tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
}

function heat(share) {
  const at = Math.min(Math.max(share, 0), 0.9999) * (HEAT.length - 1), low = Math.floor(at);
  return `rgb(${HEAT[low].map((part, i) => Math.round(part + (at - low) * (HEAT[low + 1][i] - part)))})`;
}

function withUnit(value, units) {
  const [size, unit] = units.find(([size]) => value >= size) ?? units.at(-1);
  return `${Number((value / size).toPrecision(3))} ${unit}`;
}

function addKey(parent, plan, more = "") {
  const key = add(parent, "p", { class: "key" }, "Each half of a line is the load out of that end: 0");
  add(key, "span", { class: "scale" }).style.background =
    `linear-gradient(to right, ${HEAT.map(colour => `rgb(${colour})`)})`;
  const grouped = plan.groupedBy
    ? ` Grouped by ${plan.groupedBy}: a line shows the busiest of its links.` : "";
  key.append(`100%. ✕ has failed, and ▼ is slow or lossy.${more}${grouped}`);
}

// Tiers from the hosts upwards. Where many switches are cabled within a tier, they stand in a ring.
function placesOf(plan, width) {
  const tiersOf = ([a, b]) => [plan.boxes[a].tier, plan.boxes[b].tier];
  const inner = plan.lines.map(tiersOf).filter(ends => !ends.includes(HOSTS));
  const isRing = inner.length > 3 && 3 * inner.filter(([a, b]) => a === b).length > inner.length;
  const tiers = new Map();
  plan.boxes.forEach(({ tier }, box) => {
    const row = isRing ? Math.min(tier, 0) : tier;
    tiers.set(row, [...(tiers.get(row) ?? []), box]);
  });
  const top = Math.max(...tiers.keys()), places = [];
  const height = isRing ? 0.7 * width : 36 + Math.min(125, width / 6) * (top + 1);
  // Hosts lie outside their own switches, which come first.
  const withHosts = plan.boxes.filter(({ tier }) => tier === 0).length / tiers.get(top).length;
  for (const [tier, boxes] of tiers) {
    const reach = tier === HOSTS ? 0.46 : 0.35, arc = isRing && tier === HOSTS ? withHosts : 1;
    boxes.forEach((box, i) => {
      const along = arc * (i + 0.5) / boxes.length;
      places[box] = isRing
        ? { x: width * (0.5 + reach * Math.sin(2 * Math.PI * along)),
            y: height * (0.5 - reach * Math.cos(2 * Math.PI * along)),
            room: 4.4 * arc * reach * width / boxes.length }
        : { x: width * along, y: 18 + (height - 36) * (top - tier) / (top + 1), room: width / boxes.length };
    });
  }
  return { places, height, isRing };
}

class Picture {
  constructor(parent, plan, width, onClick = null) {
    const { places, height, isRing } = placesOf(plan, width);
    const frame = add(parent, "div", { class: onClick ? "picture clickable" : "picture" });
    this.svg = add(frame, "svg", { role: "img", "aria-label": "The network" });
    this.plan = plan;
    this.thickness = Math.min(1, Math.max(0.25, 8 / Math.sqrt(plan.lines.length)));
    const repeats = new Map();
    this.lines = plan.lines.map(([a, b], line) => {
      const repeat = repeats.get(`${a} ${b}`) ?? 0;
      repeats.set(`${a} ${b}`, repeat + 1);
      const arch = !isRing && places[a].y === places[b].y ? 25 + Math.abs(places[a].x - places[b].x) / 12 : 0;
      return this.addLine(places[a], places[b], 14 * Math.ceil(repeat / 2) * (-1) ** repeat, arch,
                          () => onClick?.({ line }));
    });
    this.lines.forEach(({ mark }) => this.svg.append(mark));  // above every line
    this.boxes = plan.boxes.map((box, number) => this.addBox(box, places[number], () => onClick?.({ box: number })));
    const top = Math.min(0, ...this.lines.map(line => line.top - 8));
    this.svg.setAttribute("viewBox", `0 ${top} ${width} ${height - top}`);
  }

  addLine(a, b, bow, arch, onClick) {
    const group = add(this.svg, "g", { class: "line" });
    const middle = { x: (a.x + b.x) / 2 + bow, y: (a.y + b.y) / 2 - arch - (arch ? Math.abs(bow) : 0) };
    const pulled = end => `${middle.x + (2 * end.x - a.x - b.x) / 4},${middle.y + (2 * end.y - a.y - b.y) / 4}`;
    const curves = [a, b].map(end => `M${end.x},${end.y} Q${pulled(end)} ${middle.x},${middle.y}`);
    add(group, "path", { class: "reach", d: curves.join(" ") });
    group.addEventListener("click", onClick);
    const near = end => ({ cx: end.x + 0.45 * (middle.x - end.x), cy: end.y + 0.45 * (middle.y - end.y) });
    return {
      group, top: middle.y,
      halves: curves.map(d => add(group, "path", { class: "half", d })),
      queues: [a, b].map(end => add(group, "circle", { class: "queue", r: 0, ...near(end) })),
      mark: add(group, "text", { class: "mark", x: (3 * middle.x + a.x) / 4, y: (3 * middle.y + a.y) / 4 }),
      tip: add(group, "title"),
    };
  }

  addBox({ name, tier }, { x, y, room }, onClick) {
    const group = add(this.svg, "g", { class: tier === HOSTS ? "box host" : "box" });
    // A name that does not fit is cut to its first node's, and then left to the tip.
    const size = room > 45 && !this.plan.groupedBy ? 13 : 10, fits = text => 0.58 * size * text.length + 4 < room;
    const label = [name, name.replace(/\.\..*| \+.*/, "…")].find(fits) ?? "";
    const width = label ? 0.58 * size * label.length + Math.min(12, room / 8) : Math.min(12, 0.7 * room);
    const height = label ? size + 9 : Math.min(12, Math.max(width, 6));
    add(group, "rect", { x: x - width / 2, y: y - height / 2, width, height, rx: 3 });
    add(group, "text", { x, y, "font-size": size }, label);
    add(group, "title", {}, name);
    group.addEventListener("click", onClick);
    return group;
  }

  nameOf(line) {
    const [a, b, cables] = this.plan.lines[line];
    return `${this.plan.boxes[a].name}-${this.plan.boxes[b].name}${cables > 1 ? ` (${cables} cables)` : ""}`;
  }

  // `loads` and `queues` have a share for each half. `down` and `slow` list lines.
  show({ loads, queues = [], down = [], slow = [] }) {
    this.lines.forEach(({ group, halves, queues: dots, mark, tip }, line) => {
      const ends = this.plan.lines[line].slice(0, 2).map(box => this.plan.boxes[box].name);
      const said = halves.map((half, end) => {
        const load = loads[2 * line + end], queue = queues[2 * line + end] ?? 0;
        half.style.stroke = heat(load);
        half.style.strokeWidth = this.thickness * (1.5 + 3 * load);
        dots[end].setAttribute("r", queue > 0.02 ? this.thickness * (2 + 6 * Math.sqrt(queue)) : 0);
        return `from ${ends[end]}: ${Math.round(100 * load)}%${queue ? `, queue ${Math.round(100 * queue)}% full` : ""}`;
      });
      const isDown = down.includes(line);
      group.classList.toggle("down", isDown && this.plan.lines[line][2] === 1);
      mark.textContent = isDown ? "✕" : slow.includes(line) ? "▼" : "";
      tip.textContent = [this.nameOf(line), ...said].join("\n");
    });
  }

  highlight(kind, lines, boxes = []) {
    this.lines.forEach(({ group }, line) => group.classList.toggle(kind, lines.includes(line)));
    this.boxes.forEach((group, box) => group.classList.toggle(kind, boxes.includes(box)));
  }
}
