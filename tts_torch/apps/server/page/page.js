// Users' text enters this page only as text nodes. Spans from the server count code points.

const PAUSE = 80; // milliseconds after a key
const UNSURE = 0.3; // the confidence below which a word is marked
const MOST_LISTED = 50; // learned pairs

const $ = (id) => document.getElementById(id);
let settings, pairs, typing;
let words = { source: [], target: [] };
let shown = { source: "", target: "" };
let latest = 0; // Counts refreshes, so that a late reply is dropped.

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function say(message, hasFailed = false) {
  $("status").textContent = message;
  $("status").className = hasFailed ? "failed" : "";
}

async function ask(route, fields = {}) {
  const body = JSON.stringify({ ...pairs[$("pair").selectedIndex], api_key: $("key").value, ...fields });
  const response = await fetch(route, { method: "POST", headers: { "Content-Type": "application/json" }, body });
  const reply = await response.json();
  if (!response.ok) throw new Error(reply.error);
  return reply;
}

/** Wrap a handler, so that its failure is shown. */
const reporting = (handle) => async (event) => {
  try {
    await handle(event);
  } catch (error) {
    say(error instanceof TypeError ? "The server cannot be reached." : error.message, true);
  }
};

// Words and their partners.

const overlap = (left, right) => left[0] < right[1] && right[0] < left[1];
const wordsIn = (side, span) => words[side].filter((word) => overlap(word.span, span));

/** Write a text, cut at the ends of some spans, and give the pieces that lie in one. */
function write(container, text, spans) {
  const characters = [...text];
  const cuts = [...new Set([0, ...spans.flat(), characters.length])].sort((left, right) => left - right);
  const isMarked = new Uint8Array(characters.length);
  for (const span of spans) isMarked.fill(1, ...span);
  const found = [];
  container.replaceChildren();
  cuts.slice(1).forEach((end, index) => {
    const start = cuts[index];
    const piece = characters.slice(start, end).join("");
    const node = isMarked[start] ? element("span", { className: "word" }, piece) : piece;
    container.append(node);
    if (isMarked[start]) found.push({ node, span: [start, end], partners: new Set() });
  });
  return found;
}

function light(word) {
  for (const node of document.querySelectorAll(".lit")) node.classList.remove("lit");
  for (const one of word ? [word, ...word.partners] : []) one.node.classList.add("lit");
}

function writeSource(text, spans) {
  words.source = write($("source-words"), text, spans);
  $("source-words").append("\u200b"); // Or else a last, empty line would have no height.
}

function showTranslation({ translatedText, details }) {
  const { source, links, notes } = details;
  const doubts = notes.filter((note) => note.kind !== "learned");
  shown = { source, target: translatedText };
  writeSource(source, [...links.map((link) => link.source_span), ...doubts.map((note) => note.span)]);
  words.target = write($("target"), translatedText, details.words.map((word) => word.span));
  for (const link of links) {
    for (const left of wordsIn("source", link.source_span)) {
      for (const right of wordsIn("target", link.target_span)) {
        left.partners.add(right);
        right.partners.add(left);
      }
    }
  }
  for (const { span, confidence } of details.words.filter((word) => word.confidence < UNSURE)) {
    for (const { node } of wordsIn("target", span)) {
      node.classList.add("unsure");
      node.title = `The model gives this word ${Math.round(100 * confidence)}%.`;
    }
  }
  for (const note of doubts) {
    for (const { node } of wordsIn("source", note.span).flatMap((word) => [word, ...word.partners])) {
      node.classList.add("doubtful");
      node.title = note.message;
    }
  }
  $("notes").replaceChildren(...notes.map((note) => element("li", { className: note.kind }, note.message)));
  $("confidence").hidden = !source.trim();
  $("confidence").querySelector("meter").value = details.confidence;
  $("corrected").value = translatedText;
}

function pointAt(event) {
  const under = document.elementsFromPoint(event.clientX, event.clientY);
  light([...words.source, ...words.target].find((word) => under.includes(word.node)));
}

function followCaret() {
  const at = [...$("source").value.slice(0, $("source").selectionStart)].length;
  light(words.source.findLast((word) => word.span[0] <= at && at <= word.span[1]));
}

function stepThroughTarget(event) {
  const forward = $("target").matches(":dir(rtl)") ? -1 : 1;
  const step = { ArrowRight: forward, ArrowLeft: -forward }[event.key];
  if (!step || !words.target.length) return;
  event.preventDefault();
  const at = words.target.findIndex((word) => word.isCurrent);
  const next = at < 0 ? 0 : (at + step + words.target.length) % words.target.length;
  words.target.forEach((word, index) => (word.isCurrent = index === next));
  light(words.target[next]);
}

// The panels.

function sentenceView({ svg, templates }, number) {
  const picture = new DOMParser().parseFromString(svg, "image/svg+xml").documentElement;
  picture.setAttribute("aria-label", "The sentence's tree, joined to its translation by templates");
  const groups = [...picture.children];
  const rows = templates.map(({ template, source, target, colour }) => {
    const sides = [element("bdi", {}, source), " → ", element("bdi", {}, target || "nothing")];
    const row = element("li", { tabIndex: 0, title: template }, ...sides);
    row.style.borderColor = colour;
    return row;
  });
  const single = (chosen) => {
    for (const parts of [groups, rows]) {
      parts.forEach((part, index) => part.classList.toggle("faded", chosen !== null && index !== chosen));
    }
  };
  rows.forEach((row, index) => {
    for (const part of [row, groups[index]]) {
      for (const name of ["pointerenter", "focus"]) part.addEventListener(name, () => single(index));
      for (const name of ["pointerleave", "blur"]) part.addEventListener(name, () => single(null));
    }
  });
  const href = URL.createObjectURL(new Blob([svg], { type: "image/svg+xml" }));
  const link = element("a", { className: "button", href, download: `derivation-${number + 1}.svg` }, "Save as SVG");
  const list = element("ol", { className: "templates" }, ...rows);
  return element("div", { className: "sentence" }, element("div", { className: "picture" }, picture, link), list);
}

function showWhy({ sentences }) {
  for (const link of $("sentences").querySelectorAll("a")) URL.revokeObjectURL(link.href);
  const none = shown.source.trim() ? "This line was learned whole, so it needs no templates." : "";
  $("sentences").replaceChildren(...(sentences.length ? sentences.map(sentenceView) : [none]));
}

function showOthers({ alternatives }) {
  const rows = alternatives.map((text) => {
    const use = element("button", { hidden: !settings.suggestions, onclick: () => correct(text) }, "This is right");
    return element("li", {}, element("span", { dir: "auto" }, text), use);
  });
  $("others-list").replaceChildren(...(rows.length ? rows : [element("li", {}, "There are none.")]));
}

function setOpen(panel, isOpen) {
  $(panel).hidden = !isOpen;
  $(`show-${panel}`).setAttribute("aria-expanded", isOpen);
}

/** Translate what is typed, and fill the panels that are open. */
async function refresh() {
  const turn = ++latest;
  const q = $("source").value;
  const steps = [
    [true, "translate", { q, details: true }, showTranslation],
    [!$("why").hidden, "explain", { q }, showWhy],
    [!$("others").hidden, "translate", { q, alternatives: 5 }, showOthers],
  ];
  for (const [isWanted, route, fields, show] of steps) {
    if (!isWanted) continue;
    const reply = await ask(route, fields);
    if (turn !== latest) return;
    show(reply);
  }
}

function typed() {
  latest++;
  say("");
  writeSource($("source").value, []);
  clearTimeout(typing);
  typing = setTimeout(reporting(refresh), PAUSE);
}

// Learning.

function correct(text) {
  setOpen("correction", true);
  $("corrected").value = text;
  $("corrected").focus();
}

async function listLearned() {
  if (!settings.suggestions) return;
  const { pairs: learned } = await ask("learned");
  const rows = learned.slice(-MOST_LISTED).reverse().map((pair) => {
    const undo = element("button", { onclick: reporting(() => change("forget", pair, "Forgotten.")) }, "Undo");
    return element("li", {}, element("span", { dir: "auto" }, pair.q), element("span", { dir: "auto" }, pair.s), undo);
  });
  if (learned.length > MOST_LISTED) rows.push(element("li", {}, `and ${learned.length - MOST_LISTED} older pairs`));
  $("learned-list").replaceChildren(...rows);
  $("learned").hidden = !rows.length;
}

async function change(route, pair, message) {
  await ask(route, pair);
  setOpen("correction", false);
  await Promise.all([refresh(), listLearned()]);
  say(message);
  $("source").focus();
}

function learn(event) {
  event.preventDefault();
  const pair = { q: shown.source, s: $("corrected").value };
  return change("suggest", pair, "Learned. Now try another sentence with the same words.");
}

// Starting.

async function choosePair(names) {
  const { source, target } = pairs[$("pair").selectedIndex];
  $("source-name").textContent = names.get(source);
  $("target-name").textContent = names.get(target);
  $("source-layers").lang = source;
  $("target").lang = $("corrected").lang = $("others-list").lang = target;
  say("");
  if (settings.keyRequired && !$("key").value) return say("This server needs its key.", true);
  await Promise.all([refresh(), listLearned()]);
}

function listen(names) {
  $("source").addEventListener("input", typed);
  $("source").addEventListener("keyup", followCaret);
  $("target").addEventListener("keydown", stepThroughTarget);
  for (const name of ["pointermove", "pointerdown"]) document.querySelector(".sides").addEventListener(name, pointAt);
  for (const id of ["pair", "key"]) $(id).addEventListener("change", reporting(() => choosePair(names)));
  for (const panel of ["why", "others"]) {
    const toggle = () => {
      setOpen(panel, $(panel).hidden);
      return $(panel).hidden || refresh();
    };
    $(`show-${panel}`).addEventListener("click", reporting(toggle));
  }
  $("show-correction").onclick = () => ($("correction").hidden ? correct(shown.target) : setOpen("correction", false));
  $("correction").addEventListener("submit", reporting(learn));
}

async function start() {
  let languages;
  const read = async (route) => (await fetch(route)).json();
  [settings, languages] = await Promise.all([read("frontend/settings"), read("languages")]);
  const names = new Map(languages.map(({ code, name }) => [code, name]));
  pairs = languages.flatMap(({ code, targets }) => targets.map((target) => ({ source: code, target })));
  $("pair").append(...pairs.map(({ source, target }) => new Option(`${names.get(source)} → ${names.get(target)}`)));
  $("key-label").hidden = !settings.keyRequired;
  $("show-correction").hidden = !settings.suggestions;
  const type = (text) => {
    $("source").value = text;
    typed();
  };
  $("examples").append(...settings.examples.slice(1).map((text) => element("button", { onclick: () => type(text) }, text)));
  $("source").value ||= settings.examples[0] ?? "";
  listen(names);
  await choosePair(names);
}

reporting(start)();
