// The ECG viewer, which also works without this, and a bed's live screen. page.js is loaded first, and gives
// `keepCurrent`, `leaveFor`, `patch` and `parsed`.
"use strict";

const NEAR_PX = 12; // A tap this near to a finding or a mark goes to it.
// The recorder saves every 3 s. The trace runs a little further behind than that, so that it moves evenly.
const [SAVED_EVERY_S, TRAIL_S] = [3, 3.3];
const EAGER_MS = 150; // The time between requests while the next save is due.
const FRAME_MS = 40;
const MM_PER_S = 25;
const WIDE_PX = 700; // A screen this wide shows 10 s, and a narrower one 5 s.

// A tap on a chart opens the viewer at that moment.
addEventListener("click", ({ target, clientX }) => {
  const chart = target.closest?.("svg[data-address]");
  if (!chart) return;
  const { left, width } = chart.getBoundingClientRect();
  const [startS, endS] = [Number(chart.dataset.startS), Number(chart.dataset.endS)];
  const tappedS = startS + (endS - startS) * Math.min(Math.max((clientX - left) / width, 0), 1);
  const [nearestS] = [...chart.querySelectorAll("[data-at-s]")]
    .map((place) => Number(place.dataset.atS))
    .filter((atS) => Math.abs(atS - tappedS) < ((endS - startS) * NEAR_PX) / width)
    .sort((one, other) => Math.abs(one - tappedS) - Math.abs(other - tappedS));
  leaveFor(chart.dataset.address + (nearestS ?? tappedS).toFixed(2));
});

function setUpViewer(printButton) {
  printButton.hidden = false;
  printButton.addEventListener("click", () => print());
  addEventListener("keydown", (event) => {
    if (event.target.closest("input") || event.altKey || event.ctrlKey || event.metaKey) return;
    const key = event.key === "=" ? "+" : event.key;
    [...document.querySelectorAll(".controls a[href]")].find((link) => link.dataset.key === key)?.click();
  });
}

// Keep the last seconds of a night moving across `panel`.
function moveTrace(panel) {
  const isStill = matchMedia("(prefers-reduced-motion: reduce)");
  let [night, endS, reachedMs, askAtMs, isAsking] = ["", null, 0, 0, false];

  async function ask() {
    if (!night || isAsking || performance.now() < askAtMs) return;
    const askedFor = night;
    [isAsking, askAtMs] = [true, performance.now() + ASK_EVERY_MS];
    try {
      const response = await fetch(`/nights/${night}/trace?known=${endS ?? ""}`, { signal: AbortSignal.timeout(TRUST_MS) });
      const news = await response.json();
      if (askedFor !== night) return;
      if (news.html) {
        [endS, reachedMs] = [news.end_s, performance.now() - 1000 * news.age_s];
        panel.replaceChildren(parsed(news.html));
        move();
      }
      const dueMs = reachedMs + 1000 * SAVED_EVERY_S;
      if (performance.now() < dueMs + TRUST_MS) askAtMs = Math.max(dueMs, performance.now() + EAGER_MS);
    } catch {
      // The trace stands still, and is soon hidden.
    } finally {
      isAsking = false;
    }
  }

  function move() {
    const strip = panel.querySelector("svg");
    panel.hidden = !strip || performance.now() - reachedMs > 1000 * SAVED_EVERY_S + TRUST_MS;
    if (!strip) return;
    const hiddenS = isStill.matches ? 0 : Math.max(0, TRAIL_S - (performance.now() - reachedMs) / 1000);
    const widthMm = MM_PER_S * (innerWidth < WIDE_PX ? 5 : 10);
    const { startS, topMm, heightMm } = strip.dataset;
    const box = `${(MM_PER_S * (endS - hiddenS - startS) - widthMm).toFixed(2)} ${topMm} ${widthMm} ${heightMm}`;
    if (strip.getAttribute("viewBox") !== box) strip.setAttribute("viewBox", box);
  }

  setInterval(() => (move(), ask()), FRAME_MS);
  // Follow the night with this id, or none if it is empty.
  return (id) => {
    if (id === night) return;
    [night, endS, askAtMs, panel.hidden] = [id, null, 0, true];
    panel.replaceChildren();
  };
}

// Keep a bed's screen up to date, and blank it whenever it can no longer be trusted.
function followBed(bed) {
  const [lost, marking] = [document.querySelector("#lost"), bed.querySelector("#marking")];
  const parts = [...bed.querySelectorAll("[data-part]")];
  const traceNight = moveTrace(bed.querySelector("#live"));

  function blank(words) {
    for (const part of parts) part.replaceChildren();
    traceNight("");
    lost.hidden = false;
    if (lost.textContent !== words) lost.textContent = words;
  }

  function draw(html) {
    const answer = parsed(html);
    const { night, traced } = answer.querySelector("[data-night]").dataset;
    for (const part of parts) patch(part, answer.querySelector(`[data-part=${part.dataset.part}]`));
    traceNight(traced);
    marking.querySelector("form").action = `/nights/${night}/mark`;
    [lost.hidden, marking.hidden] = [true, !night];
  }

  keepCurrent(`/now/bed/state?${bed.dataset.identity}`, draw, blank);
}

if (document.querySelector("#print")) setUpViewer(document.querySelector("#print"));
if (document.querySelector("#bed")) followBed(document.querySelector("#bed"));
