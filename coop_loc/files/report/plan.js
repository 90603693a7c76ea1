// The team from above, at one moment of the run.

/** How many of the rising times are at or before `now`. */
function countUntil(times, now) {
  let [low, high] = [0, times.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] <= now + 1e-3) low = middle + 1;
    else high = middle;
  }
  return low;
}

class Plan {
  constructor(element, anchors, colourOf) {
    Object.assign(this, { element, anchors, colourOf, points: [], now: 0 });
    element.addEventListener("wheel", (event) => this.zoom(event), { passive: false });
    element.addEventListener("dblclick", () => this.show(this.points));
    element.addEventListener("pointermove", (event) => {
      if (event.buttons) this.pan(event.movementX, event.movementY);
    });
  }

  show(points) {
    const { width, height } = this.element.getBoundingClientRect();
    const span = (axis, own, truth) =>
      extent([
        this.anchors.map(([, position]) => position[axis]),
        ...points.flatMap((point) => [point[own], point[truth] ?? []]),
      ]);
    const [[west, east], [south, north]] = [span(0, "x", "trueX"), span(1, "y", "trueY")];
    const scale = 0.86 * Math.min(width / (east - west + 1), height / (north - south + 1));
    const [lowest, highest] = extent(points.map((point) => point.z));
    Object.assign(this, { points, width, height, scale, climbs: highest - lowest > 0.5 });
    this.centre = [(west + east) / 2, (south + north) / 2];
    this.draw();
  }

  pan(right, down) {
    this.centre = [this.centre[0] - right / this.scale, this.centre[1] + down / this.scale];
    this.draw();
  }

  zoom(event) {
    if (!event.ctrlKey && !event.metaKey) return; // the plain wheel scrolls the page
    event.preventDefault();
    const factor = event.deltaY < 0 ? 1.2 : 1 / 1.2;
    const box = this.element.getBoundingClientRect();
    this.scale *= factor;
    this.pan(
      (event.clientX - box.left - this.width / 2) * (1 - factor),
      (event.clientY - box.top - this.height / 2) * (1 - factor),
    );
  }

  toX = (x) => this.width / 2 + (x - this.centre[0]) * this.scale;
  toY = (y) => this.height / 2 - (y - this.centre[1]) * this.scale;

  draw() {
    const { element, toX, toY } = this;
    element.replaceChildren(...this.grid());
    for (const point of this.points) {
      const stroke = this.colourOf(point.agent);
      element.append(svg("path", { class: "ahead", stroke, d: line(point.x, point.y, toX, toY) }));
    }
    this.trails = element.appendChild(svg("g", {}));
    element.append(...this.anchorMarks());
    this.marks = element.appendChild(svg("g", {}));
    this.at(this.now);
  }

  /** A name that would cover another is left to the tooltip, until zooming makes room. */
  anchorMarks() {
    const named = [];
    return this.anchors.flatMap(([name, position]) => {
      const [x, y, half] = [this.toX(position[0]), this.toY(position[1]), 4 * name.length];
      const d = `M${x} ${y - 6}l6 11h-12z`;
      const mark = svg("path", { class: "anchor", d }, svg("title", {}, name));
      const covers = (other) =>
        Math.abs(other.x - x) < other.half + half && Math.abs(other.y - y) < 24;
      if (named.some(covers)) return [mark];
      named.push({ x, y, half });
      return [mark, svg("text", { x, y: y - 10, "text-anchor": "middle" }, name)];
    });
  }

  grid() {
    const { width, height, scale, centre, toX, toY } = this;
    const around = (middle, size) =>
      ticks(middle - (size / 2 - 20) / scale, middle + (size / 2 - 45) / scale, 70 / scale);
    return [
      ...around(centre[0], width).flatMap((x) => [
        svg("path", { class: "grid", d: `M${toX(x)} 0V${height}` }),
        svg("text", { x: toX(x) + 3, y: height - 4 }, `${x} m`),
      ]),
      ...around(centre[1], height).flatMap((y) => [
        svg("path", { class: "grid", d: `M0 ${toY(y)}H${width}` }),
        svg("text", { x: 0, y: toY(y) - 3 }, `${y} m`),
      ]),
    ];
  }

  at(now) {
    const { toX, toY, scale } = this;
    const [trails, marks, names] = [[], [], new Map()];
    const turned = (x, y, angle) => `translate(${x} ${y}) rotate(${(-angle * 180) / Math.PI})`;
    this.now = now;
    for (const point of this.points) {
      const count = countUntil(point.t, now);
      if (!count) continue;
      const [i, colour] = [count - 1, this.colourOf(point.agent)];
      const [x, y] = [toX(point.x[i]), toY(point.y[i])];
      if (point.trueX) {
        const d = line(point.trueX, point.trueY, toX, toY, count);
        trails.push(svg("path", { class: "true", d }));
      }
      const d = line(point.x, point.y, toX, toY, count);
      const start = { cx: toX(point.x[0]), cy: toY(point.y[0]), r: 3 };
      trails.push(
        svg("path", { class: "trail", stroke: colour, d }),
        svg("circle", { class: "start", stroke: colour, ...start }),
      );
      marks.push(
        svg("ellipse", {
          class: "uncertainty",
          rx: point.major[i] * scale,
          ry: point.minor[i] * scale,
          fill: colour,
          stroke: colour,
          transform: turned(x, y, point.tilt[i]),
        }),
        svg("polygon", {
          class: "pose",
          points: "8,0 -5,5 -2,0 -5,-5",
          fill: colour,
          transform: turned(x, y, point.yaw[i]),
        }),
      );
      const label = point.agent + (this.climbs ? `, ${fixed(point.z[i], 1)} m up` : "");
      const place = { class: "name", x, y: y - 18, "text-anchor": "middle" };
      names.set(point.agent, svg("text", { ...place, style: `fill:${colour}` }, label));
    }
    this.trails.replaceChildren(...trails);
    this.marks.replaceChildren(...marks, ...names.values());
  }
}
