// Replaces the still figure before each block of frames by a chart with a slider.
(() => {
  "use strict";
  const MARGIN = { top: 10, right: 14, bottom: 42 };

  function add(parent, tag, attributes = {}, text = "") {
    const drawn = tag === "svg" || parent instanceof SVGElement;
    const node = drawn
      ? document.createElementNS("http://www.w3.org/2000/svg", tag)
      : document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    return parent.appendChild(node);
  }

  const numbers = (text) => (text ? text.split(" ").map(Number) : []);

  function extent(values, padding) {
    const finite = values.filter(Number.isFinite);
    if (!finite.length) return [0, 1];
    const low = finite.reduce((a, b) => Math.min(a, b));
    const high = finite.reduce((a, b) => Math.max(a, b));
    const pad = high > low ? padding * (high - low) : Math.abs(high) / 10 || 1;
    return [low - pad, high + pad];
  }

  function ticks([low, high], most) {
    const rough = (high - low) / most;
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((m) => m * power >= rough);
    const places = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
    const found = [];
    for (let k = Math.ceil(low / step); k * step <= high; k++) {
      found.push([k * step, (k * step).toFixed(places).replace("-", "−")]);
    }
    return found;
  }

  // Black is the colour of the text, so that it turns light in the dark theme.
  const look = (series) => ({
    class: "curve",
    stroke: series.colour === "#000000" ? "currentColor" : series.colour,
    "stroke-dasharray": series.dashes.map((length) => 2 * length).join(" ") || "none",
  });

  function path(x, y, toX, toY, steps) {
    return y
      .map((value, i) => {
        if (!Number.isFinite(value)) return "";
        const [u, v] = [toX(x[i]).toFixed(1), toY(value).toFixed(1)];
        if (!Number.isFinite(y[i - 1])) return `M${u} ${v}`;
        return steps ? `H${u}V${v}` : `L${u} ${v}`;
      })
      .join("");
  }

  function draw(svg, width, data, index) {
    const height = Math.max(250, Math.round(0.46 * width));
    const curves = data.curves[index];
    const xRange = extent(data.x, 0);
    const yRange = extent((data.rescale ? curves : data.curves).flat(2), 0.05);
    const yTicks = ticks(yRange, 6);
    const longest = data.rescale ? 6 : Math.max(...yTicks.map(([, text]) => text.length));
    const [left, right] = [30 + 8 * longest, width - MARGIN.right];
    const [top, bottom] = [MARGIN.top, height - MARGIN.bottom];
    const scale = ([low, high], from, to) => (v) => from + ((v - low) / (high - low)) * (to - from);
    const [toX, toY] = [scale(xRange, left, right), scale(yRange, bottom, top)];
    const centred = { "text-anchor": "middle" };

    svg.replaceChildren();
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    for (const [value, text] of yTicks) {
      add(svg, "path", { class: "grid", d: `M${left} ${toY(value)}H${right}` });
      add(svg, "text", { x: left - 6, y: toY(value) + 4, "text-anchor": "end" }, text);
    }
    for (const [value, text] of ticks(xRange, width / 70)) {
      add(svg, "path", { class: "axis", d: `M${toX(value)} ${bottom}v4` });
      add(svg, "text", { x: toX(value), y: bottom + 18, ...centred }, text);
    }
    add(svg, "path", { class: "axis", d: `M${left} ${top}V${bottom}H${right}` });
    add(svg, "text", { x: (left + right) / 2, y: height - 5, ...centred }, data.xlabel);
    const turned = `translate(13 ${height / 2 - 8}) rotate(-90)`;
    add(svg, "text", { transform: turned, ...centred }, data.ylabel);
    curves.forEach((y, k) => {
      add(svg, "path", { ...look(data.series[k]), d: path(data.x, y, toX, toY, data.steps) });
    });
  }

  function mount(source) {
    const data = JSON.parse(source.textContent);
    data.x = numbers(data.x);
    data.curves = data.frames.map((frame) => frame.curves.map(numbers));
    const figure = source.previousElementSibling;
    const box = add(figure, "div", { class: "slider" });
    figure.prepend(box);
    figure.classList.add("live");

    const svg = add(box, "svg", { role: "img", "aria-label": figure.querySelector("img").alt });
    const legend = add(box, "div", { class: "legend" });
    for (const series of data.series) {
      const entry = add(legend, "span");
      add(add(entry, "svg", { "aria-hidden": true }), "path", { ...look(series), d: "M0 5H38" });
      entry.append(series.label);
    }
    const label = add(box, "label", {}, `${data.label}: `);
    const shown = add(label, "output");
    const input = add(label, "input", {
      type: "range",
      max: data.frames.length - 1,
      value: data.initial,
      "aria-label": data.label,
    });

    const update = () => {
      shown.textContent = data.frames[input.value].value;
      input.setAttribute("aria-valuetext", shown.textContent);
      draw(svg, box.clientWidth || 700, data, input.value);
    };
    input.addEventListener("input", update);
    new ResizeObserver(() => requestAnimationFrame(update)).observe(box);
    update();
  }

  document.addEventListener("DOMContentLoaded", () => {
    document.querySelectorAll("script.slider-frames").forEach(mount);
  });
})();
