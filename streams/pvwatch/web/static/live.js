// Keeps an open page current. It asks only for a short mark, until the results have changed.
const ASK_MS = 2000;
// A page with charts is loaded anew, and so less often, and not under the reader's hand.
const RELOAD_MS = 5000;
const SEARCH = "form[role=search]";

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
function patch(shown, fresh) {
  if (shown.matches(SEARCH) || shown.isEqualNode(fresh)) return;
  const [kept, twin] = [shown, fresh].map((parent) => parent.querySelector(`:scope > :is(${SEARCH}, :has(${SEARCH}))`));
  const nodes = [...fresh.childNodes];
  for (const node of [...shown.childNodes]) if (node !== kept) node.remove();
  kept.before(...nodes.slice(0, nodes.indexOf(twin)));
  kept.after(...nodes.slice(nodes.indexOf(twin) + 1));
  patch(kept, twin);
}

async function get(address) {
  const response = await fetch(address, { signal: AbortSignal.timeout(30_000) });
  if (response.status === 401) location.reload();
  if (!response.ok) throw new Error(response.statusText);
  return response.text();
}

async function refresh() {
  const revision = await get("/revision");
  const search = document.querySelector(SEARCH);
  const busy = editing || performance.now() - touched < RELOAD_MS;
  if (revision === mark.content || (busy && !search)) return;
  const address = location.href;
  const fresh = parsed(await get(address));
  if (address !== location.href) return;
  if (search && fresh.querySelector(SEARCH)) patch(document.querySelector("main"), fresh);
  else if (fresh.innerHTML !== first) location.reload();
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
