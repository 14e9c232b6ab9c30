"use strict";

const ASK_EVERY_MS = 1000;
const TRUST_MS = 6000; // From asking. With HEARD_WITHIN_S in now.py, nothing stands for 15 s.

for (const input of document.querySelectorAll("input[type=file]")) {
  const button = input.form.querySelector("button");
  const label = button.textContent;
  const show = (isBusy) => Object.assign(button, { disabled: isBusy, textContent: isBusy ? "Working…" : label });
  input.addEventListener("change", () => {
    const bytes = [...input.files].reduce((sum, file) => sum + file.size, 0);
    input.setCustomValidity(bytes > Number(input.dataset.most) ? input.dataset.refusal : "");
  });
  input.form.addEventListener("submit", () => show(true));
  addEventListener("pageshow", () => show(false));
}

for (const form of document.querySelectorAll("form.slow")) {
  form.addEventListener("submit", ({ submitter }) => {
    const label = submitter.textContent;
    [form.inert, submitter.textContent] = [true, "Working…"];
    addEventListener("pageshow", () => ([form.inert, submitter.textContent] = [false, label]), { once: true });
  });
}

// A note that has been typed is saved by whichever button is pressed.
const note = document.querySelector("textarea[name=note]");
for (const form of note ? document.forms : []) {
  form.addEventListener("formdata", ({ formData }) => {
    if (note.value === note.defaultValue) return;
    formData.set("note", note.value);
    formData.set("note-was", note.defaultValue);
  });
}

function follow(cards) {
  const [lost, census, keys] = ["#lost", "#census", ".keys"].map((name) => document.querySelector(name));
  const shown = new Map();
  const unreachable = "No connection to the server, so nothing is known of now. Trying again…";
  let cause = unreachable;
  let trustedFrom = moment();
  let isAsking = false;

  // The first clock can be set back, and the second stands still while the computer sleeps.
  function moment() {
    return [Date.now(), performance.now()];
  }

  function isRecent(then) {
    return moment().every((now, clock) => now - then[clock] < TRUST_MS);
  }

  function blank(words) {
    cards.replaceChildren();
    census.replaceChildren();
    keys.hidden = true;
    lost.hidden = !words;
    if (lost.textContent !== words) lost.textContent = words;
  }

  // Only the parts that have changed, so that a link can be tapped.
  function patch(card, fresh) {
    card.dataset.condition = fresh.dataset.condition;
    [...fresh.children].forEach((part, index) => {
      if (!part.isEqualNode(card.children[index])) card.children[index].replaceWith(part);
    });
  }

  function draw(html) {
    const answer = Object.assign(document.createElement("template"), { innerHTML: html }).content;
    const current = new Map();
    for (const fresh of answer.querySelectorAll("article")) {
      let key = fresh.dataset.device;
      while (current.has(key)) key += "\n"; // Two monitors can follow one device.
      if (shown.has(key)) patch(shown.get(key), fresh);
      else shown.set(key, fresh);
      current.set(key, shown.get(key));
    }
    for (const key of shown.keys()) if (!current.has(key)) shown.delete(key);
    const order = [...current.values()];
    if (order.length !== cards.children.length || order.some((card, index) => card !== cards.children[index])) {
      cards.replaceChildren(...order);
    }
    census.replaceChildren(...answer.querySelector("#census").childNodes);
    keys.hidden = !cards.querySelector("svg");
    lost.hidden = true;
  }

  async function ask() {
    if (isAsking || document.hidden) return;
    const askedAt = moment();
    isAsking = true;
    try {
      const response = await fetch("/now/cards", { signal: AbortSignal.timeout(TRUST_MS) });
      const text = await response.text();
      if (!response.ok) {
        const page = new DOMParser().parseFromString(text, "text/html");
        cause = `Nothing is known of now. ${(page.querySelector(".said") ?? page.body).textContent}`;
      } else if (isRecent(askedAt) && !document.hidden) {
        draw(text);
        [trustedFrom, cause] = [askedAt, unreachable];
      }
    } catch {
      cause = unreachable;
    } finally {
      isAsking = false;
    }
  }

  // A hidden tab runs no timer, and its last picture is the first thing seen when it wakes.
  function startAgain() {
    blank("Connecting…");
    trustedFrom = moment();
    ask();
  }

  for (const event of ["visibilitychange", "freeze", "resume"]) document.addEventListener(event, startAgain);
  addEventListener("pagehide", () => blank("Connecting…"));
  setInterval(() => isRecent(trustedFrom) || blank(cause), 200);
  setInterval(ask, ASK_EVERY_MS);
  startAgain();
}

if (document.querySelector("#cards")) follow(document.querySelector("#cards"));
