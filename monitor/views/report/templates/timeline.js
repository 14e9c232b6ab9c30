"use strict";
// Zooms the timeline. Every lane is an SVG whose x axis is in seconds, so zooming only sets a new viewBox.
const night = JSON.parse(document.getElementById("timeline-data").textContent);
const section = document.getElementById("timeline");
const lanes = section.querySelector(".lanes");
const cursor = section.querySelector(".cursor");
const readout = section.querySelector(".readout");
const SHORTEST_S = Math.min(60, night.spanS);
const TICK_PX = 64;
const DRAG_PX = 8;
const NEAR_PX = 16; // A finger is far wider than a mark or a pause.
const HOLD_MS = 450; // A longer press reads the values, and opens nothing.
let startS = 0;
let lengthS = night.spanS;
let dragFromPx = null;
let pressedMs = 0;
let tappedS = null;

function clockLabel(timeS, withSeconds) {
  const two = (value) => String(Math.floor(value)).padStart(2, "0");
  const [changesS, shiftS] = night.change ?? [0, 0]; // A change to or from summer time.
  const total = night.zeroS + timeS + (timeS + 1 > changesS ? shiftS : 0);
  const hours = night.hasClock ? two((total / 3600) % 24) : Math.floor(total / 3600);
  return `${hours}:${two((total / 60) % 60)}` + (withSeconds ? `:${two(total % 60)}` : "");
}

function drawTicks() {
  const shortestStepS = (lengthS * TICK_PX) / Math.min(lanes.clientWidth, 720);
  const stepS = night.tickStepsS.find((step) => step >= shortestStepS) ?? Math.ceil(shortestStepS / 86400) * 86400;
  const firstS = Math.ceil((night.zeroS + startS) / stepS) * stepS - night.zeroS;
  for (const row of lanes.querySelectorAll(".times")) {
    row.replaceChildren();
    for (let timeS = firstS; timeS <= startS + lengthS; timeS += stepS) {
      const tick = row.appendChild(document.createElement("span"));
      tick.style.left = `${(100 * (timeS - startS)) / lengthS}%`;
      tick.textContent = clockLabel(timeS, stepS < 60);
    }
  }
}

function show(fromS, forS) {
  lengthS = Math.min(Math.max(forS, SHORTEST_S), night.spanS);
  startS = Math.min(Math.max(fromS + (forS - lengthS) / 2, 0), night.spanS - lengthS);
  for (const svg of lanes.querySelectorAll("svg")) svg.setAttribute("viewBox", `${startS} 0 ${lengthS} 1000`);
  lanes.classList.toggle("close", lengthS <= 3600);
  const whole = lengthS === night.spanS;
  const useless = { earlier: startS === 0, later: startS >= night.spanS - lengthS, in: lengthS === SHORTEST_S, out: whole, whole };
  for (const button of section.querySelectorAll("[data-move]")) button.ariaDisabled = useless[button.dataset.move];
  cursor.hidden = true;
  drawTicks();
}

function zoom(factor, share = 0.5) {
  const forS = Math.min(Math.max(lengthS * factor, SHORTEST_S), night.spanS);
  show(startS + (lengthS - forS) * share, forS);
}

const moves = {
  earlier: () => show(startS - lengthS / 2, lengthS),
  later: () => show(startS + lengthS / 2, lengthS),
  in: () => zoom(0.5),
  out: () => zoom(2),
  whole: () => show(0, night.spanS),
};
const keys = { ArrowLeft: "earlier", ArrowRight: "later", "+": "in", "=": "in", "-": "out", Escape: "whole" };

const pixelOf = (event) => Math.min(Math.max(event.clientX - lanes.getBoundingClientRect().left, 0), lanes.clientWidth);
const timeAt = (pixel) => startS + (lengthS * pixel) / lanes.clientWidth;

// Returns the mark or the finding that the pointer is near, as [start, length, words], if it is in their lane.
function momentAt(event) {
  const lane = document.elementFromPoint(event.clientX, event.clientY)?.closest("[data-moments]");
  const timeS = timeAt(pixelOf(event));
  const distanceS = ([fromS, forS]) => Math.max(fromS - timeS, timeS - fromS - forS, 0);
  const near = (night[lane?.dataset.moments] ?? []).filter((one) => distanceS(one) <= (lengthS * NEAR_PX) / lanes.clientWidth);
  return near.sort((a, b) => distanceS(a) - distanceS(b) || a[1] - b[1])[0];
}

function openEcg(timeS) {
  if (night.viewer) location.assign(night.viewer + timeS.toFixed(1));
}

function point(event) {
  const pixel = pixelOf(event);
  const moment = momentAt(event);
  const timeS = moment?.[0] ?? timeAt(pixel);
  const words = moment?.[2] ?? night.readouts[Math.min(Math.floor(timeS / night.epochS), night.readouts.length - 1)];
  readout.textContent = `${clockLabel(timeS, true)} · ${words ?? "nothing recorded"}`;
  cursor.hidden = false;
  cursor.style.left = `${Math.min(pixel, dragFromPx ?? pixel)}px`;
  cursor.style.width = `${Math.abs(pixel - (dragFromPx ?? pixel))}px`;
}

function release(event) {
  const ends = [dragFromPx ?? pixelOf(event), pixelOf(event)].sort((a, b) => a - b);
  dragFromPx = null;
  if (event.type === "pointercancel") cursor.hidden = true;
  else if (ends[1] - ends[0] >= DRAG_PX) show(timeAt(ends[0]), timeAt(ends[1]) - timeAt(ends[0]));
  else if (event.timeStamp - pressedMs < HOLD_MS) tappedS = momentAt(event)?.[0] ?? timeAt(ends[0]);
}

lanes.addEventListener("pointerdown", (event) => {
  if (event.button !== 0) return;
  dragFromPx = pixelOf(event);
  pressedMs = event.timeStamp;
  tappedS = null;
  lanes.setPointerCapture(event.pointerId);
  point(event);
});
lanes.addEventListener("pointermove", point);
lanes.addEventListener("pointerup", release);
lanes.addEventListener("pointercancel", release);
// A touch that only stops the page from scrolling gives no click, and so opens nothing.
lanes.addEventListener("click", () => {
  if (tappedS !== null) openEcg(tappedS);
});
lanes.addEventListener("keydown", (event) => {
  if (event.key === "Enter") openEcg(startS + lengthS / 2);
});
lanes.addEventListener("dblclick", moves.whole);
lanes.addEventListener(
  "wheel",
  (event) => {
    if (event.ctrlKey) zoom(Math.exp(event.deltaY / 200), pixelOf(event) / lanes.clientWidth);
    else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) show(timeAt(event.deltaX), lengthS);
    else return;
    event.preventDefault();
  },
  { passive: false },
);
section.addEventListener("keydown", (event) => {
  if (!(event.ctrlKey || event.metaKey || event.altKey)) moves[keys[event.key]]?.();
});
for (const button of section.querySelectorAll("[data-move]")) button.addEventListener("click", moves[button.dataset.move]);
for (const button of document.querySelectorAll("[data-from]")) {
  button.hidden = false;
  button.addEventListener("click", () => {
    const fromS = Number(button.dataset.from);
    const forS = Number(button.dataset.to) - fromS;
    show(fromS - forS, 3 * forS);
    section.scrollIntoView();
    lanes.focus({ preventScroll: true });
  });
}
addEventListener("resize", drawTicks);
addEventListener("beforeprint", moves.whole);
lanes.tabIndex = 0;
readout.hidden = section.querySelector(".controls").hidden = false;
moves.whole();
