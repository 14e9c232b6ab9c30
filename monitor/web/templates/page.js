"use strict";

const ASK_EVERY_MS = 1000;
// How long an answer stays on screen, counted from when it was asked for. Together with HEARD_WITHIN_S in
// now.py, this keeps any verdict from showing for 15 s after its monitor was last heard.
const TRUST_MS = 6000;
const MORNINGS_EVERY_MS = 10_000; // They are also asked for whenever a night opens or closes.
const LIST_FRESH_MS = 600_000;

// Refuse files that are too large before they are sent, and show that an upload is under way.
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

// Lock a slow form while it is being handled, and unlock it if the user comes back to the page.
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

// Load the list of nights again if it was left open, so that an earlier night does not pass for last night.
if (document.querySelector(".morning")) {
  const loadedMs = Date.now();
  const renew = (afterMs) => {
    const isBusy = document.querySelector("#upload[open], form[inert]");
    if (!document.hidden && !isBusy && Date.now() - loadedMs > afterMs) location.reload();
  };
  document.addEventListener("visibilitychange", () => renew(LIST_FRESH_MS));
  setInterval(() => renew(6 * LIST_FRESH_MS), 60_000);
}

// Keep the morning screens up to date. They are redrawn only when they change, so an opened fold stays open.
function followMornings(mornings) {
  let [shown, askedMs, askedFor, turn] = ["", 0, null, 0];

  function show(html) {
    if (html !== shown) mornings.innerHTML = shown = html;
  }

  return {
    blank() {
      [askedFor, turn] = [null, turn + 1];
      show("");
    },
    // `recording` is how many nights are open.
    async renew(recording) {
      if (recording === askedFor && Math.abs(Date.now() - askedMs) < MORNINGS_EVERY_MS) return;
      [askedMs, askedFor] = [Date.now(), recording];
      const ownTurn = ++turn;
      let html = '<p class="caution">The results could not be read. Trying again…</p>';
      try {
        const response = await fetch("/now/mornings");
        if (response.ok) html = await response.text();
      } catch {
        // The notice stands in for them.
      }
      if (ownTurn === turn) show(html.trim());
    },
  };
}

// Keep the Now page's cards up to date, and blank them whenever they can no longer be trusted.
function follow(cards) {
  const [lost, census, keys] = ["#lost", "#census", ".keys"].map((name) => document.querySelector(name));
  const mornings = followMornings(document.querySelector("#mornings"));
  const shown = new Map();
  const unreachable = "No connection to the server, so nothing is known of now. Trying again…";
  let cause = unreachable;
  let trustedFrom = moment();
  let isAsking = false;

  // Read two clocks, as neither is enough: Date can be set back, and performance.now() stands still while
  // the computer sleeps.
  function moment() {
    return [Date.now(), performance.now()];
  }

  function isRecent(then) {
    return moment().every((now, clock) => now - then[clock] < TRUST_MS);
  }

  // Remove the cards, and show `words` in their place.
  function blank(words) {
    cards.replaceChildren();
    census.replaceChildren();
    mornings.blank();
    keys.hidden = true;
    lost.hidden = !words;
    if (lost.textContent !== words) lost.textContent = words;
  }

  // Replace only the parts of a card that have changed, so that a link stays in place while it is tapped.
  function patch(card, fresh) {
    card.dataset.condition = fresh.dataset.condition;
    [...fresh.children].forEach((part, index) => {
      if (card.children[index].open) part.open = true;
      if (!part.isEqualNode(card.children[index])) card.children[index].replaceWith(part);
    });
  }

  // Show the cards in the server's answer, reusing the elements that are already on the page.
  function draw(html) {
    const answer = Object.assign(document.createElement("template"), { innerHTML: html }).content;
    const current = new Map();
    for (const fresh of answer.querySelectorAll("article")) {
      let key = fresh.dataset.device;
      while (current.has(key)) key += "\n"; // Two monitors can follow one device.
      if (shown.get(key)?.className === fresh.className) patch(shown.get(key), fresh);
      else shown.set(key, fresh);
      current.set(key, shown.get(key));
    }
    for (const key of shown.keys()) if (!current.has(key)) shown.delete(key);
    const order = [...current.values()];
    if (order.length !== cards.children.length || order.some((card, index) => card !== cards.children[index])) {
      cards.replaceChildren(...order);
    }
    const counts = answer.querySelector("#census");
    census.replaceChildren(...counts.childNodes);
    census.hidden = counts.hidden;
    mornings.renew(counts.dataset.recording);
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

  // Blank the cards and ask afresh when the tab is hidden or shown. A hidden tab runs no timers, so it would
  // otherwise wake showing old verdicts.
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
