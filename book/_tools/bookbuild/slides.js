// Arrow keys, space or a click at the side turn the slides. F fills the screen.
(() => {
  "use strict";
  const slides = [...document.querySelectorAll("section")];
  const SMALLEST_TYPE = 18;
  let current = 0;

  function go(index) {
    current = Math.min(Math.max(index, 0), slides.length - 1);
    slides.forEach((slide, i) => slide.classList.toggle("current", i === current));
    history.replaceState(null, "", `#${current + 1}`);
  }

  // A full slide takes smaller type, down to what the back row can still read.
  function fit(body) {
    const spills = () =>
      body.scrollHeight > body.clientHeight + 1 || body.scrollWidth > body.clientWidth + 1;
    for (let size = 29; size >= SMALLEST_TYPE && spills(); size--) {
      body.style.fontSize = `${size}px`;
      body.style.setProperty("--slider-zoom", (1.15 * size) / 30);
    }
  }

  function scale() {
    const factor = Math.min(innerWidth / 1280, innerHeight / 720);
    document.body.style.setProperty("--scale", factor);
  }

  const STEPS = { ArrowRight: 1, ArrowDown: 1, PageDown: 1, " ": 1, ArrowLeft: -1, ArrowUp: -1, PageUp: -1, Home: -1e3, End: 1e3 };
  addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.target.closest(".current input") && event.key.startsWith("Arrow")) return;
    if (event.key === "f") document.documentElement.requestFullscreen();
    if (event.key in STEPS) {
      event.preventDefault();
      go(current + STEPS[event.key]);
    }
  });
  addEventListener("click", (event) => {
    if (event.target.closest(".slider, a")) return;
    if (event.clientX < innerWidth / 4) go(current - 1);
    if (event.clientX > (3 * innerWidth) / 4) go(current + 1);
  });
  const follow = () => go((parseInt(location.hash.slice(1), 10) || 1) - 1);
  addEventListener("hashchange", follow);
  addEventListener("resize", scale);
  addEventListener("load", async () => {
    await window.MathJax?.startup.promise;
    document.querySelectorAll(".body").forEach(fit);
    document.body.dataset.ready = "yes";
  });
  slides.forEach((slide, i) => (slide.dataset.number = `${i + 1} / ${slides.length}`));
  scale();
  follow();
})();
