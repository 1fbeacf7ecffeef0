// The 3D view that turns. report/scene.py writes its data. The projection is parallel, and lengths are in mm.
"use strict";

const VERTEX_SHADER = `#version 300 es
layout(location = 0) in vec3 point;
layout(location = 1) in vec3 normal;
layout(location = 2) in float value;
uniform mat3 turn;
uniform vec3 centre, reach;
out vec3 place, smoothNormal;
out float shade;
void main() {
  place = turn * (point - centre);
  smoothNormal = turn * normal;
  shade = value;
  gl_Position = vec4(place / reach * vec3(1, 1, -1), 1);
}`;

// The light is at the eye. At a sharp edge the smooth normal is far from the triangle's own, which is then used.
const FRAGMENT_SHADER = `#version 300 es
precision highp float;
in vec3 place, smoothNormal;
in float shade;
uniform sampler2D colours;
uniform float opacity, ambient;
out vec4 colour;
void main() {
  vec3 own = normalize(cross(dFdx(place), dFdy(place))), blended = smoothNormal / max(length(smoothNormal), 1e-12);
  float facing = abs(abs(dot(own, blended)) > 0.9 ? blended.z : own.z);
  colour = vec4(texture(colours, vec2(shade, 0.5)).rgb * mix(facing, 1.0, ambient), 1) * opacity;
}`;

const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const blend = (a, x, b, y) => a.map((_, axis) => a[axis] * x + b[axis] * y);
const unit = (a) => a.map((part) => part / Math.hypot(...a));

function decoded(text) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let place = 0; place < bytes.length; place++) bytes[place] = letters.charCodeAt(place);
  return new Uint16Array(bytes.buffer);
}

// At each point, the sum of the normals of its triangles, weighted by their areas.
function normalsOf(points, faces) {
  const normals = new Float32Array(points.length);
  const edge = (from, to) => [0, 1, 2].map((axis) => points[3 * to + axis] - points[3 * from + axis]);
  for (let first = 0; first < faces.length; first += 3) {
    const normal = cross(edge(faces[first], faces[first + 1]), edge(faces[first], faces[first + 2]));
    for (let slot = 0; slot < 9; slot++) normals[3 * faces[first + Math.floor(slot / 3)] + slot % 3] += normal[slot % 3];
  }
  return normals;
}

function element(tag, parent, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// A canvas one pixel high with a part's colours, which serves as its texture and as its legend.
function colourBar(stops) {
  const bar = Object.assign(document.createElement("canvas"), { width: 1500, height: 1 }), pen = bar.getContext("2d");
  pen.fillStyle = pen.createLinearGradient(0, 0, bar.width, 0);
  for (const [share, colour] of stops) pen.fillStyle.addColorStop(share, colour);
  pen.fillRect(0, 0, bar.width, 1);
  return bar;
}

function programOf(gl) {
  const program = gl.createProgram();
  for (const [kind, source] of [[gl.VERTEX_SHADER, VERTEX_SHADER], [gl.FRAGMENT_SHADER, FRAGMENT_SHADER]]) {
    const shader = gl.createShader(kind);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  return gl.getProgramParameter(program, gl.LINK_STATUS) ? program : null;
}

// Sends a part to the graphics card, and returns it with what is needed to draw it.
function uploaded(gl, part) {
  const points = Float32Array.from(decoded(part.points), (step, slot) => part.low[slot % 3] + part.size * step / 65535);
  const faces = decoded(part.faces), arrays = gl.createVertexArray(), texture = gl.createTexture();
  const values = part.values ? Float32Array.from(decoded(part.values), (step) => step / 65535) : new Float32Array(points.length / 3);
  gl.bindVertexArray(arrays);
  [[points, 3], [normalsOf(points, faces), 3], [values, 1]].forEach(([numbers, width], location) => {
    gl.bindBuffer(gl.ARRAY_BUFFER, gl.createBuffer());
    gl.bufferData(gl.ARRAY_BUFFER, numbers, gl.STATIC_DRAW);
    gl.enableVertexAttribArray(location);
    gl.vertexAttribPointer(location, width, gl.FLOAT, false, 0, 0);
  });
  gl.bindBuffer(gl.ELEMENT_ARRAY_BUFFER, gl.createBuffer());
  gl.bufferData(gl.ELEMENT_ARRAY_BUFFER, faces, gl.STATIC_DRAW);
  const bar = colourBar(part.stops);
  gl.bindTexture(gl.TEXTURE_2D, texture);
  gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA, gl.RGBA, gl.UNSIGNED_BYTE, bar);
  for (const filter of [gl.TEXTURE_MIN_FILTER, gl.TEXTURE_MAG_FILTER]) gl.texParameteri(gl.TEXTURE_2D, filter, gl.NEAREST);
  gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_S, gl.CLAMP_TO_EDGE);
  return { ...part, arrays, texture, bar, count: faces.length };
}

// `reach` is the distance from the centre of the view to its top. `back` points toward the eye.
class Camera {
  constructor(scene) {
    this.back = unit(scene.view);
    this.right = unit(cross([0, 0, 1], this.back));
    this.centre = scene.centre;
    this.reach = scene.reach;
  }

  get up() { return cross(this.back, this.right); }

  // Turns the body to the right and downward, by angles in radians.
  turn(across, down) {
    const [cos, sin] = [Math.cos(across), Math.sin(across)];
    [this.right, this.back] = [blend(this.right, cos, this.back, sin), blend(this.back, cos, this.right, -sin)];
    this.back = unit(blend(this.back, Math.cos(down), this.up, Math.sin(down)));
    this.right = unit(cross(this.up, this.back));
  }

  // Moves the body to the right and downward, by shares of the view's height.
  move(across, down) {
    this.centre = blend(this.centre, 1, blend(this.right, -across, this.up, down), 2 * this.reach);
  }
}

class Viewer {
  constructor(figure, gl, program) {
    this.scene = JSON.parse(figure.querySelector("script").textContent);
    Object.assign(this, { gl, program, camera: new Camera(this.scene), overlay: figure.querySelectorAll("canvas")[1] });
    this.parts = this.scene.parts.map((part) => uploaded(gl, part));
    this.addSwitches(figure.querySelector(".switches"));
    this.listen(gl.canvas);
    new ResizeObserver(() => this.draw()).observe(gl.canvas);
  }

  // One switch for the parts of each kind and name, and one for all maps of the margin.
  addSwitches(row) {
    const labels = new Map();
    for (const part of this.parts) {
      const isMap = part.kind === "margin", key = isMap ? part.kind : `${part.kind} ${part.name}`;
      if (!labels.has(key)) {
        const label = element("label", row);
        labels.set(key, element("input", label, { type: "checkbox", checked: !isMap }));
        label.append(isMap ? "margin (mm)" : part.name);
        const legend = element("span", label, { className: part.ticks ? "scale" : "swatch" });
        legend.append(part.bar);
        for (const tick of part.ticks ?? []) element("span", legend, { textContent: tick });
      }
      part.box = labels.get(key);
    }
    labels.get("margin")?.addEventListener("change", ({ target }) => this.uncoverMaps(target.checked));
    row.addEventListener("change", () => this.draw());
  }

  // A map takes the place of its tumour, and the see-through parts around it would change its colours.
  uncoverMaps(areShown) {
    const mapped = this.parts.filter((part) => part.kind === "margin").map((part) => part.name);
    for (const part of this.parts) {
      if (part.kind === "tumour" ? mapped.includes(part.name) : part.opacity < 1) part.box.checked = !areShown;
    }
  }

  listen(canvas) {
    const on = (name, act) => canvas.addEventListener(name, (event) => {
      if (act(event) === false) return;
      event.preventDefault();
      this.frame ||= requestAnimationFrame(() => this.draw());
    }, { passive: false });
    const zoom = (factor) => { this.camera.reach = Math.min(Math.max(this.camera.reach * factor, this.scene.reach / 50), this.scene.depth); };
    const steps = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
    let last;
    on("pointerdown", (event) => { canvas.setPointerCapture(event.pointerId); canvas.focus({ preventScroll: true }); last = event; });
    on("pointermove", (event) => {
      if (!canvas.hasPointerCapture(event.pointerId)) return false;
      const [across, down] = [event.clientX - last.clientX, event.clientY - last.clientY].map((way) => way / canvas.clientHeight);
      if (event.shiftKey) this.camera.move(across, down);
      else this.camera.turn(Math.PI * across, Math.PI * down);
      last = event;
    });
    on("wheel", (event) => document.activeElement === canvas && zoom(1.12 ** Math.sign(event.deltaY)));
    on("keydown", (event) => event.key in steps && this.camera.turn(...steps[event.key].map((sign) => sign * Math.PI / 12)));
    on("dblclick", () => { this.camera = new Camera(this.scene); });
  }

  draw() {
    const { gl, camera, overlay } = this, at = (name) => gl.getUniformLocation(this.program, name);
    const [width, height] = [gl.canvas.clientWidth, gl.canvas.clientHeight].map((side) => Math.round(side * devicePixelRatio));
    this.frame = 0;
    if (!width || !height) return;
    for (const canvas of [gl.canvas, overlay]) Object.assign(canvas, { width, height });
    gl.viewport(0, 0, width, height);
    gl.useProgram(this.program);
    gl.uniformMatrix3fv(at("turn"), true, [...camera.right, ...camera.up, ...camera.back]);
    gl.uniform3fv(at("centre"), camera.centre);
    gl.uniform3f(at("reach"), camera.reach * width / height, camera.reach, this.scene.depth);
    gl.enable(gl.DEPTH_TEST);
    gl.enable(gl.BLEND);
    gl.blendFunc(gl.ONE, gl.ONE_MINUS_SRC_ALPHA);
    gl.depthMask(true);
    gl.clearColor(1, 1, 1, 1);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    // The solid parts go first, and then the see-through ones, of which the fainter lie farther out.
    for (const part of this.parts.filter(({ box }) => box.checked).sort((a, b) => b.opacity - a.opacity)) {
      gl.depthMask(part.opacity === 1);
      gl.uniform1f(at("opacity"), part.opacity);
      gl.uniform1f(at("ambient"), part.values ? 0.8 : 0.45);
      gl.bindTexture(gl.TEXTURE_2D, part.texture);
      gl.bindVertexArray(part.arrays);
      gl.drawElements(gl.TRIANGLES, part.count, gl.UNSIGNED_SHORT, 0);
    }
    this.drawGuides(overlay.getContext("2d"), gl.canvas.clientWidth, gl.canvas.clientHeight);
  }

  // The directions of x, y and z, and a bar of a round length.
  drawGuides(pen, width, height) {
    const { right, up, reach } = this.camera, [x, y] = [50, height - 50], pixels = height / (2 * reach);
    const decade = 10 ** Math.floor(Math.log10(reach / 2));
    const length = decade * ([5, 2].find((factor) => factor * decade <= reach / 2) ?? 1);
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { font: "13px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
    [..."xyz"].forEach((name, axis) => {
      pen.moveTo(x, y);
      pen.lineTo(x + 30 * right[axis], y - 30 * up[axis]);
      pen.fillText(name, x + 40 * right[axis], y - 40 * up[axis]);
    });
    pen.stroke();
    pen.fillRect(width - 25 - length * pixels, height - 20, length * pixels, 2);
    pen.fillText(`${+length.toPrecision(1)} mm`, width - 25 - length * pixels / 2, height - 32);
  }
}

for (const figure of document.querySelectorAll(".viewer")) {
  const gl = figure.querySelector("canvas").getContext("webgl2", { alpha: false }), program = gl && programOf(gl);
  if (!program) continue;
  const show = (turns) => { figure.hidden = !turns; figure.parentElement.classList.toggle("turns", turns); };
  new Viewer(figure, gl, program);
  gl.canvas.addEventListener("webglcontextlost", () => show(false));
  show(true);
}
