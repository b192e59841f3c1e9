// Keeps an open page current. It asks only for a short mark, until the results have changed.
const ASK_MS = 2000;
// A page with charts is loaded anew, and so less often, and not under the reader's hand.
const RELOAD_MS = 5000;

const mark = document.querySelector("meta[name=revision]");
const offline = document.getElementById("offline");
const parsed = (text) => new DOMParser().parseFromString(text, "text/html").querySelector("main");
// As the server sent it: this script runs before those that draw the charts.
const first = document.querySelector("main").innerHTML;
let touched = performance.now();
let editing = false;

for (const kind of ["pointerdown", "pointermove", "keydown", "wheel"]) {
  addEventListener(kind, () => (touched = performance.now()), { passive: true });
}
document.querySelector("#log form")?.addEventListener("input", () => (editing = true));

// Makes `shown` equal `fresh`, but leaves the search form, with its focus and its listener.
function patch(shown, fresh, search) {
  if (shown === search || shown.isEqualNode(fresh)) return true;
  if (!shown.contains(search)) {
    shown.replaceWith(fresh);
    return true;
  }
  const children = [...fresh.children];
  return (
    shown.children.length === children.length &&
    [...shown.children].every((child, at) => patch(child, children[at], search))
  );
}

async function get(address) {
  const response = await fetch(address, { signal: AbortSignal.timeout(30_000) });
  if (response.status === 401) location.reload();
  if (!response.ok) throw new Error(response.statusText);
  return response.text();
}

async function refresh() {
  const revision = await get("/revision");
  const search = document.querySelector("form[role=search]");
  const busy = editing || performance.now() - touched < RELOAD_MS;
  if (revision === mark.content || (busy && !search)) return;
  const address = location.href;
  const fresh = parsed(await get(address));
  if (address !== location.href) return;
  const current = search ? patch(document.querySelector("main"), fresh, search) : fresh.innerHTML === first;
  if (!current) location.reload();
  mark.content = revision;
}

async function follow() {
  try {
    if (!document.hidden) await refresh();
    offline.hidden = true;
  } catch {
    offline.hidden = false;
  }
  setTimeout(follow, ASK_MS);
}

setTimeout(follow, ASK_MS);
