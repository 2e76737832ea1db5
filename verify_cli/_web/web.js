// The forms work without this. It adds dropping, progress, cancelling and the reader's time zone.

const forms = [...document.forms];

function showRefusal(form, title, message) {
  const box = form.querySelector(".refusal");
  box.querySelector("strong").textContent = title;
  box.querySelector("p").textContent = message;
  box.hidden = false;
  box.focus();
}

function showProgress(form, { stage, done, total }) {
  const status = form.querySelector("[role=status]");
  const bar = form.querySelector("progress");
  // Only a new stage is read aloud, and not each count.
  if (status.textContent !== stage) status.textContent = stage;
  const count = `${done?.toLocaleString("en")} of ${total?.toLocaleString("en")} keys`;
  form.querySelector("[data-count]").textContent = total ? count : "";
  if (total) bar.value = done / total;
  else bar.removeAttribute("value");
}

function setBusy(form, isBusy) {
  const cancel = form.querySelector("[data-cancel]");
  const submit = form.querySelector("[type=submit]");
  cancel.hidden = form.querySelector("progress").hidden = !isBusy;
  submit.disabled = isBusy;
  (isBusy ? cancel : submit).focus({ preventScroll: !isBusy });
}

async function* events(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let piece; !(piece = await reader.read()).done; ) {
    const lines = piece.value.split("\n");
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop();
    yield* lines.map((line) => JSON.parse(line));
  }
}

// Resolves to the last event, which has the `page` or an `error`.
async function send(form, signal) {
  const file = form.querySelector("[type=file]");
  if (file.files[0]?.size > file.dataset.maxMib * 2 ** 20) return { error: file.dataset.tooLarge };
  const body = new FormData(form);
  const headers = { Accept: "application/x-ndjson" };
  const response = await fetch(form.action, { method: "POST", body, headers, signal });
  if (response.headers.get("Content-Type") !== headers.Accept) {
    return { error: `A server on the way answered with status ${response.status}. Tell this page's operator.` };
  }
  for await (const event of events(response)) {
    if (!event.stage) return event;
    showProgress(form, event);
  }
  throw new Error("The answer broke off.");
}

let underWay;

async function submit(form) {
  underWay?.abort();
  const control = (underWay = new AbortController());
  form.querySelector("[data-cancel]").onclick = () => control.abort();
  form.querySelector(".refusal").hidden = true;
  showProgress(form, { stage: "Sending" });
  setBusy(form, true);
  const outcome = await send(form, control.signal).catch(() => ({
    error: "The connection broke, or the file has changed since you chose it. Try again.",
  }));
  setBusy(form, false);
  showProgress(form, { stage: control.signal.aborted ? "Cancelled" : "" });
  if (control.signal.aborted) return;
  if (outcome.page) showResult(outcome.page);
  else showRefusal(form, outcome.title ?? "That did not work", outcome.error);
}

// The views stay in memory. A browser would write the history's state to its disk.
const views = new Map([[null, { title: document.title, main: document.querySelector("main") }]]);

function show(key) {
  const { title, main } = views.get(key) ?? views.get(null);
  document.title = title;
  document.querySelector("main").replaceWith(main);
  for (const button of main.querySelectorAll("[data-print]")) {
    button.hidden = false;
    button.onclick = () => print();
  }
}

function showResult(html) {
  const page = new DOMParser().parseFromString(html, "text/html");
  const key = Math.random();
  views.set(key, { title: page.title, main: page.querySelector("main") });
  history.pushState(key, "");
  show(key);
  scrollTo(0, 0);
  document.querySelector("h1").focus();
}

function followFile(form) {
  const hasFile = form.querySelector("[type=file]").files.length > 0;
  form.querySelector("[data-remove]").hidden = !hasFile;
  // A disabled field keeps its text, and is not sent.
  if (form.elements.text) form.elements.text.disabled = hasFile;
}

// A file dropped anywhere goes to the form under it, or else to the first.
function followDrag(event) {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  if (!forms[0]?.isConnected) return;
  const target = event.target.closest?.("form") ?? forms[0];
  for (const form of forms) form.classList.toggle("is-target", form === target && event.type === "dragover");
  if (event.type !== "drop") return;
  if (event.dataTransfer.files.length !== 1) return showRefusal(target, "That did not work", "Drop one file at a time.");
  target.querySelector("[type=file]").files = event.dataTransfer.files;
  followFile(target);
}

for (const form of forms) {
  const file = form.querySelector("[type=file]");
  form.elements.zone.value ||= Intl.DateTimeFormat().resolvedOptions().timeZone;
  form.onsubmit = (event) => {
    event.preventDefault();
    submit(form);
  };
  file.onchange = () => followFile(form);
  form.querySelector("[data-remove]").onclick = () => {
    file.value = "";
    followFile(form);
    file.focus();
  };
  followFile(form);
}
for (const type of ["dragover", "dragleave", "drop"]) addEventListener(type, followDrag);
addEventListener("popstate", (event) => show(event.state));
