"use strict";

const ASK_EVERY_MS = 1000;
// How long an answer stays on screen, counted from when it was asked for. Together with HEARD_WITHIN_S in
// now.py, this keeps any verdict from showing for 15 s after its monitor was last heard.
const TRUST_MS = 6000;
const MORNINGS_EVERY_MS = 10_000; // They are also asked for whenever a night opens or closes.
const LIST_FRESH_MS = 600_000;
const HOLD_MS = 5000; // The cards keep their places for this long after a touch, a key or a move of the mouse.
// A card that has moved by over MOVED_PX takes no tap for SETTLE_MS, since the tap was aimed at what lay there.
const [MOVED_PX, SETTLE_MS] = [30, 1000];
const MOST_NAMED = 3; // The notice of beds that wait to move up names this many.

// Make the children of `shown` equal to those of `fresh`, changing only what differs. A link so stays in place
// while it is tapped, the keyboard keeps its focus, and an opened fold stays open.
function patch(shown, fresh) {
  const [olds, news] = [[...shown.childNodes], [...fresh.childNodes]];
  news.forEach((node, index) => {
    const old = olds[index];
    if (!old) shown.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (old.isEqualNode(node)) return;
    else if (old.nodeType !== Node.ELEMENT_NODE) old.nodeValue = node.nodeValue;
    else {
      if (old.open) node.open = true;
      for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
      patch(old, node);
    }
  });
  for (const old of olds.slice(news.length)) old.remove();
}

function parsed(html) {
  return Object.assign(document.createElement("template"), { innerHTML: html }).content;
}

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

// Go to `address`, after saving a note that has been typed. If that fails, `keepDrafts` still has the note.
async function leaveFor(address) {
  if (note && note.value !== note.defaultValue) {
    const body = new URLSearchParams({ note: note.value });
    const saving = fetch(`${location.pathname}/note`, { method: "POST", body, signal: AbortSignal.timeout(TRUST_MS) });
    if ((await saving.catch(() => null))?.ok) note.defaultValue = body.get("note");
    note.dispatchEvent(new Event("input", { bubbles: true }));
  }
  location.assign(address);
}

addEventListener("click", (event) => {
  const link = event.target.closest?.("a[href]");
  if (!link || note?.value === note?.defaultValue || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  leaveFor(link.getAttribute("href"));
});

// Keep what is typed in any field until its form is sent or the tab is closed, and put it back on the user's return.
function keepDrafts() {
  const typed = "form[method=post] :is(textarea, input:not([type=hidden], [type=file], [type=checkbox]))";

  // A page can have several forms with one address, which differ in their hidden fields.
  function keyOf({ form, name }) {
    const hidden = [...form.querySelectorAll("[type=hidden]:not([name$=-was])")].map(({ value }) => value);
    return JSON.stringify([form.getAttribute("action"), hidden, name]);
  }

  for (const field of document.querySelectorAll(typed)) {
    const [draft, was] = JSON.parse(sessionStorage.getItem(keyOf(field))) ?? [];
    if (was !== field.defaultValue) { // There is no draft, or what it would replace has changed since.
      sessionStorage.removeItem(keyOf(field));
      continue;
    }
    field.value = draft;
    field.before(Object.assign(document.createElement("small"), { className: "draft", textContent: "(not saved)" }));
    for (const fold of document.querySelectorAll("details")) fold.open ||= fold.contains(field);
  }
  addEventListener("input", ({ target: field }) => {
    if (!field.matches(typed)) return;
    if (field.value === field.defaultValue) sessionStorage.removeItem(keyOf(field));
    else sessionStorage.setItem(keyOf(field), JSON.stringify([field.value, field.defaultValue]));
  });
  // The note is left out, since its draft lapses once it is saved. Its own button sends no other field.
  addEventListener("submit", ({ target: form, submitter }) => {
    if (submitter?.formNoValidate) return;
    for (const field of form.querySelectorAll(typed)) if (field !== note) sessionStorage.removeItem(keyOf(field));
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

// Keep the morning screens up to date.
function followMornings(mornings) {
  let [askedMs, askedFor, turn] = [0, null, 0];
  const show = (html) => patch(mornings, parsed(html));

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

// Lay the cards out in the server's order, but never while someone is using the page. What a card says is
// always current. Only its place waits, and meanwhile `notice` names the beds that need attention and would move up.
function arrange(cards, notice) {
  let shown = new Map(); // The elements on the page, in order, by their device.
  let [usedMs, isPressed] = [-Infinity, false];
  let touched = null; // The card that was last under the finger or the mouse, or that last got a key.
  let focused = null; // The device whose card has the keyboard's focus, and that card's place.

  for (const name of ["pointerdown", "pointermove", "pointerup", "pointercancel", "touchmove", "wheel", "keydown", "click"]) {
    addEventListener(name, ({ buttons, target }) => {
      usedMs = performance.now();
      touched = target.closest?.("#cards > *") ?? touched;
      if (name.startsWith("pointer")) isPressed = buttons > 0 && name !== "pointercancel";
    }, { capture: true, passive: true });
  }
  addEventListener("blur", () => (isPressed = false));

  function noteFocus() {
    const place = [...shown.values()].findIndex((card) => card.contains(document.activeElement));
    if (place >= 0) focused = { key: [...shown.keys()][place], place };
    else if (shown.size) focused = null;
  }

  // If the focused control has gone, focus its card's first link, or that of the card which took its place.
  function restoreFocus() {
    if (!focused || document.activeElement !== document.body) return;
    const card = shown.get(focused.key) ?? cards.children[focused.place] ?? cards.lastElementChild;
    (card?.querySelector("a, summary") ?? card)?.focus({ preventScroll: true });
  }

  // Stand in for a card that has gone, so that a second tap does not land on the next card.
  function vacate(card, heightPx) {
    if (card.matches(".vacated")) return card;
    const gap = Object.assign(document.createElement("p"), { className: "vacated soft", tabIndex: -1 });
    gap.textContent = `${card.dataset.name} is no longer shown.`;
    gap.style.minHeight = `${heightPx}px`;
    return gap;
  }

  // Move the other cards around the focused one, since an element that is moved loses the focus.
  function place(order) {
    const kept = new Set(order);
    for (const card of [...cards.children]) if (!kept.has(card)) card.remove();
    let next = cards.firstElementChild;
    for (const card of order) {
      if (card === next || card.contains(document.activeElement)) next = card.nextElementSibling;
      else cards.insertBefore(card, next);
    }
  }

  // Scroll by as much as the text above the touched card has grown, so that the card stays under the finger.
  function steady(was) {
    const shiftPx = touched.getBoundingClientRect().y - was.y;
    if (Math.abs(shiftPx) < 1) return;
    document.body.style.minHeight = `${scrollY + innerHeight + shiftPx}px`; // A short page could not scroll.
    scrollBy(0, shiftPx);
  }

  // Name the beds that need attention and are being held below their rightful place.
  function announce(wanted) {
    const places = new Map([...shown.values()].map((card, index) => [card, index]));
    const late = wanted.filter((card, index) => card.dataset.attention && places.get(card) > index);
    const names = late.slice(0, MOST_NAMED).map(({ dataset }) => `${dataset.name}: ${dataset.attention}`);
    if (late.length > MOST_NAMED) names.push(`${late.length - MOST_NAMED} more`);
    const words = late.length ? `${names.join(" · ")}. Moving up when you let go.` : "";
    if (notice.textContent !== words) notice.textContent = words;
    notice.hidden = !words;
  }

  return {
    clear() {
      noteFocus();
      shown = new Map();
      cards.replaceChildren();
      announce([]);
    },
    // Show the `fresh` cards. `drawRest` redraws the rest of the page, which may shift them.
    show(fresh, drawRest) {
      noteFocus();
      const boxes = new Map([...shown.values()].map((card) => [card, card.getBoundingClientRect()]));
      const isHeld = isPressed || performance.now() - usedMs < HOLD_MS;
      const current = new Map();
      for (const card of fresh) {
        let key = card.dataset.key;
        while (current.has(key)) key += "\n"; // Two monitors can follow one device.
        const old = shown.get(key)?.className === card.className ? shown.get(key) : null;
        if (old) {
          Object.assign(old.dataset, card.dataset);
          patch(old, card);
          old.style.minHeight = isHeld ? `${boxes.get(old).height}px` : "";
        }
        current.set(key, old ?? card);
      }
      const held = [...shown].map(([key, card]) => [key, current.get(key) ?? (isHeld && vacate(card, boxes.get(card).height))]);
      shown = isHeld ? new Map([...held, ...current]) : current;
      place([...shown.values()]);
      drawRest();
      if (!isHeld) document.body.style.minHeight = "";
      else if (touched?.isConnected && boxes.has(touched)) steady(boxes.get(touched));
      announce([...current.values()]);
      restoreFocus();
      const moved = [...current.values()].filter((card) => {
        const [was, is] = [boxes.get(card), card.getBoundingClientRect()];
        return was ? Math.hypot(is.x - was.x, is.y - was.y) > MOVED_PX : boxes.size > 0;
      });
      for (const card of moved) {
        card.style.pointerEvents = "none";
        clearTimeout(card.settling);
        card.settling = setTimeout(() => (card.style.pointerEvents = ""), SETTLE_MS);
      }
    },
  };
}

// Ask for `address` every second and `draw` the answer. Whenever what was drawn can no longer be trusted, call
// `blank` with the words to show in its place. Returns a function that asks at once.
function keepCurrent(address, draw, blank) {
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

  async function ask() {
    if (isAsking || document.hidden) return;
    const askedAt = moment();
    isAsking = true;
    try {
      const response = await fetch(address, { signal: AbortSignal.timeout(TRUST_MS) });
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

  // Blank the screen and ask afresh when the tab is hidden or shown. A hidden tab runs no timers, so it would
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
  return ask;
}

// Keep the Now page's cards up to date, and blank them whenever they can no longer be trusted.
function follow(cards) {
  const [lost, census, keys, dismissed] = ["#lost", "#census", ".keys", "#dismissed"].map((name) => document.querySelector(name));
  const mornings = followMornings(document.querySelector("#mornings"));
  const layout = arrange(cards, document.querySelector("#waiting"));
  const ask = keepCurrent("/now/cards", draw, blank);

  // Remove the cards, and show `words` in their place.
  function blank(words) {
    layout.clear();
    census.replaceChildren();
    dismissed.replaceChildren();
    mornings.blank();
    keys.hidden = true;
    lost.hidden = !words;
    if (lost.textContent !== words) lost.textContent = words;
  }

  // Show the server's answer, reusing the elements that are already on the page.
  function draw(html) {
    const answer = parsed(html);
    const counts = answer.querySelector("#census");
    layout.show(answer.querySelectorAll("article"), () => {
      patch(census, counts);
      patch(dismissed, answer.querySelector("#dismissed"));
      census.hidden = counts.hidden;
      keys.hidden = !cards.querySelector("svg");
      lost.hidden = true;
    });
    mornings.renew(counts.dataset.recording);
  }

  // Dismiss a card, or bring one back, without loading the page again, which would move every card.
  document.addEventListener("submit", async (event) => {
    const { target: form, submitter } = event;
    if (!form.matches("#cards form, #dismissed form")) return;
    event.preventDefault();
    try {
      const body = new URLSearchParams(new FormData(form, submitter));
      if (!(await fetch(form.action, { method: "POST", body })).ok) throw new Error("refused");
      ask();
    } catch {
      submitter.setCustomValidity("That was not saved. Try again.");
      submitter.reportValidity();
      setTimeout(() => submitter.setCustomValidity(""), SETTLE_MS * 3);
    }
  });
}

if (document.querySelector("#cards")) follow(document.querySelector("#cards"));
keepDrafts(); // This comes last, since it fails in a browser that blocks all storage.
